"""Running one case, and the tables of many."""

import itertools
import math
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from benchmarks.calibration import CIRCLE_95
from benchmarks.common import print_table
from benchmarks.real.cases import Case, Inputs
from benchmarks.real.parts import switched_off, watching
from rae_tasks import InputError, register, register_stack
from rae_tasks.outputs.result import registration_of

_MISS_COST, _LARGEST_ERROR = 20, 30  # of the interval score: 1 / (1 − 0.95), and a cap in pixels
_NOTABLE = 0.02  # relative change of a score that is listed


@dataclass(frozen=True)
class Trial:
    """A case, run `without` a part, or while some parts are `watched`."""

    case: Case
    seed: int = 0
    without: str | None = None
    watched: Sequence[str] = ()


@dataclass(frozen=True)
class Score:
    """Lengths are pixels of the reference. `error` and `sigma` are medians over the check points.

    `circle` is the share within the 95 % circle, and `wrong` the share off by over a pixel and five sigma. `interval`
    is Gneiting and Raftery's interval score, which is least when sigma is true and small. `acted` names the watched
    parts that changed something.
    """

    suite: str
    name: str
    verdict: str
    error: float = math.nan
    sigma: float = math.nan
    circle: float = math.nan
    wrong: float = math.nan
    interval: float = math.nan
    seconds: float = 0.0
    acted: list[str] = field(default_factory=list)


def score_of(trial: Trial) -> Score:
    case = trial.case
    with tempfile.TemporaryDirectory() as scratch, switched_off(trial.without), watching(trial.watched) as acted:
        inputs, began = case.write(Path(scratch)), time.process_time()
        score = (_of_series if case.suite == "series" else _of_pair)(case, inputs, trial.seed)
    return replace(score, seconds=time.process_time() - began, acted=sorted(acted))


def _of_series(case: Case, inputs: Inputs, seed: int) -> Score:
    stack = register_stack(inputs.files, seed=seed)
    results = [stack.result(scene.name) for scene in stack.scenes if scene.status == "registered"]
    sigma = float(np.median([result.sigma.mean for result in results if result.sigma]))
    return Score(case.suite, case.name, f"{len(results)} of {len(inputs.files)}", sigma=sigma)


def _of_pair(case: Case, inputs: Inputs, seed: int) -> Score:
    try:
        result = register(inputs.files[0], inputs.files[1], seed=seed, **case.options)
    except InputError:
        return Score(case.suite, case.name, "bad input")
    if not result.registered:
        return Score(case.suite, case.name, "refused")
    if inputs.truth is None:
        return Score(case.suite, case.name, "wrong")

    registration, points = registration_of(result), inputs.truth[:, :2]
    offsets = registration.to_reference(points) - inputs.truth[:, 2:]
    if inputs.relative:
        offsets -= np.median(offsets, axis=0)
    error, sigma = np.linalg.norm(offsets, axis=1), registration.sigma(points)
    allowed = np.hypot(sigma, inputs.truth_sigma)
    radius = CIRCLE_95 * allowed
    return Score(
        case.suite,
        case.name,
        _verdict(float(np.sqrt(np.mean(error**2))), case.tolerance),
        error=float(np.median(error)),
        sigma=float(np.median(sigma)),
        circle=float(np.mean(error < radius)),
        wrong=float(np.mean(error > np.maximum(1, 5 * allowed))),
        interval=float(np.mean(radius + _MISS_COST * np.maximum(np.minimum(error, _LARGEST_ERROR) - radius, 0))),
    )


def _verdict(error: float, tolerance: float | None) -> str:
    if tolerance is None:
        return "answered"
    return "right" if error <= tolerance else "rough" if error <= 2 * tolerance else "wrong"


def print_scores(scores: Sequence[Score]) -> None:
    """A row for each suite. The figures are over the pairs that were answered."""
    rows = []
    for suite, group in itertools.groupby(scores, lambda score: score.suite):
        own = list(group)
        verdicts = ", ".join(f"{verdict}: {count}" for verdict, count in Counter(s.verdict for s in own).most_common())
        figures = np.array([(s.error, s.sigma, s.circle, s.wrong, s.interval) for s in own if s.interval >= 0])
        cells = [""] * 5
        if len(figures):
            error, sigma = np.median(figures[:, :2], axis=0)
            circle, wrong = np.mean(figures[:, 2:4], axis=0)
            interval = np.exp(np.mean(np.log(figures[:, 4])))
            cells = [f"{error:.2f}", f"{sigma:.2f}", f"{circle:.1%}", f"{wrong:.2%}", f"{interval:.3f}"]
        rows.append([suite, verdicts, *cells, f"{sum(s.seconds for s in own):.0f}"])
    figure_names = ["median error", "median sigma", "in 95 % circle", "confidently wrong", "interval score"]
    print_table(["suite", "verdicts", *figure_names, "processor seconds"], rows)


def print_changes(title: str, before: Sequence[Score], after: Sequence[Score]) -> None:
    """The cases whose verdict has changed, or their error or interval score by a notable share."""
    earlier, rows = {(score.suite, score.name): score for score in before}, []
    for new in after:
        old = earlier.get((new.suite, new.name), new)
        pairs = [(old.error, new.error), (old.sigma, new.sigma), (old.interval, new.interval)]
        if old.verdict != new.verdict or any(abs(b - a) > _NOTABLE * a for a, b in pairs[::2]):
            verdict = new.verdict if old.verdict == new.verdict else f"{old.verdict} → {new.verdict}"
            shares = f"{old.wrong:.1%} → {new.wrong:.1%}"
            rows.append([f"{new.suite} {new.name}", verdict, *(f"{a:.3g} → {b:.3g}" for a, b in pairs), shares])
    print(f"Changes: {title}.\n")
    print_table(["case", "verdict", "error", "sigma", "interval score", "confidently wrong"], rows)
