"""Fit the built-in calibration to the field's errors on real and simulated pairs, with whole sites held out.

FOLDER is laid out as `benchmarks/real` describes. The weights are fitted under the odds that are in use, so run it
twice with --write.
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold

import rae_catalog
from benchmarks.common import in_processes, print_table
from benchmarks.real.cases import Case, Inputs
from benchmarks.real.suites import SUITES
from rae_catalog.calibration import CalibrationEntry
from rae_catalog.load import load_calibration
from rae_core.experiments.simulation.scenes import KINDS, scene
from rae_core.geometry.grid import inside, window_origin, window_shape
from rae_core.matching.fine import matcher
from rae_core.matching.fine.odds import predictors
from rae_core.model.budget import TERMS
from rae_core.products.calibration import Sample, fit_factors, held_out_factors
from rae_tasks import register
from rae_tasks.outputs.held import registration_of
from rae_tasks.outputs.terms import terms_at

_MOST_POINTS = 1500  # of a pair
_MISS_COST = 100  # most pairs here are bent smoothly, and the errors of real displacement have heavier tails
_SCENES = 3  # of each simulated kind
_FITTED = [name for name, term in TERMS.items() if term.group == "local" and name not in ("local", "screened_motion")]


@dataclass(frozen=True)
class _Cells:
    """Fine cells at check points: their `predictors` (n, 3), and log(present error / fine error) (n,)."""

    site: str
    predictors: np.ndarray
    advantage: np.ndarray


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, default=os.environ.get("RAE_TEST_DATA"), help="of the data")
    parser.add_argument("--skip", nargs="+", default=[], help="the pairs whose names hold one of these")
    parser.add_argument("--cache", type=Path, help="keep the stage files here, for a second run")
    parser.add_argument("--write", action="store_true", help="renew data_catalog/rae_catalog/calibration.toml")


def run(arguments: argparse.Namespace) -> None:
    if not arguments.folder:
        print("Give a folder of real pairs.\n")
        return
    cases = [case for suite in ("truth", "bent") for case in SUITES[suite](arguments.folder.absolute())]
    cases = [case for case in cases if case.options["model"] == "field"]
    cases += [_simulated(kind, number) for kind in KINDS for number in range(_SCENES)]
    cases = [case for case in cases if not any(word in case.name for word in arguments.skip)]
    found = [
        each for each in in_processes(partial(_measured, arguments.cache and arguments.cache.absolute()), cases) if each
    ]
    text = fitted(found).as_toml()
    print(text)
    if arguments.write:
        Path(rae_catalog.__file__).with_name("calibration.toml").write_text(text)


def fitted(found: list[tuple[Sample, _Cells]]) -> CalibrationEntry:
    """It prints how each site fares with weights of 1, and with those that were fitted without it."""
    used = load_calibration()
    moved = [cells for _, cells in found if cells.advantage.any()]  # none if the cache held every pass
    odds = _fit_odds(moved) if moved else used.odds
    inverse = {name: 1 / weight for name, weight in used.weights.items()}
    samples = [replace(sample, terms=sample.terms.weighted(inverse)) for sample, _ in found]

    held_out = list(zip(samples, held_out_factors(samples, _FITTED, _MISS_COST), strict=True))
    rows = []
    for site in dict.fromkeys(sample.site for sample in samples):
        own = [(s.in_circle({}), s.in_circle(f), s.score({}), s.score(f)) for s, f in held_out if s.site == site]
        rows.append([site, len(own), *"{:.1%} {:.1%} {:.3g} {:.3g}".format(*np.mean(own, axis=0)).split()])
    print_table(["site", "pairs", "circle, unweighted", "held out", "score, unweighted", "held out"], rows)

    weights = {name: float(f"{weight:.2g}") for name, weight in fit_factors(samples, _FITTED, _MISS_COST).items()}
    source = f"python -m benchmarks fit_sigma --write, on {len(samples)} pairs of {len(rows)} sites and simulated kinds"
    return CalibrationEntry(name=used.name, source=source, weights=weights, odds=odds)


def _simulated(kind: str, number: int) -> Case:
    pair = scene(kind, number)
    kinds = {"reference_kind": pair.reference.sensor.kind, "template_kind": pair.template.sensor.kind}
    return Case("simulated", f"simulated-{kind} {number}", partial(_written, kind, number), kinds | {"model": "field"})


def _written(kind: str, number: int, scratch: Path) -> Inputs:
    pair = scene(kind, number)
    return Inputs(list(pair.write(scratch)), np.hstack(pair.check_points(38)))


def _measured(cache: Path | None, case: Case) -> tuple[Sample, _Cells] | None:
    """None for a refusal. Files are named by their content, so a `cache` serves every stage before the last pass."""
    with tempfile.TemporaryDirectory() as scratch, _watching_tiles() as tiles:
        inputs = case.write(Path(scratch))
        options: dict[str, Any] = case.options | {"no_export": True} | ({"cache": cache} if cache else {})
        result = register(inputs.files[0], inputs.files[1], Path(scratch) / "out", **options)
        if not result.registered or inputs.truth is None:
            return None
        registration, truth = registration_of(result), inputs.truth[:: 1 + len(inputs.truth) // _MOST_POINTS]
        pixels, places, terms = truth[:, :2], truth[:, 2:], terms_at(result, truth[:, :2])
    if inputs.relative:
        places = places + np.median(registration.to_reference(pixels) - places, axis=0)
    site = case.name.replace("/", " ").split()[0]
    sample = Sample(site, np.linalg.norm(registration.to_reference(pixels) - places, axis=1), terms, inputs.truth_sigma)

    geometry = registration.geometry
    points = geometry.template.to_working(pixels, registration.dem)
    true_lags = geometry.model.to_template(
        geometry.reference.to_working(places, registration.dem), registration.terrain
    )
    rows = [_in_tile(tile, points, true_lags - points, inputs.truth_sigma) for tile in tiles if "lags" in tile]
    table = np.vstack([np.zeros((0, 4)), *rows])
    return sample, _Cells(site, table[:, :-1], table[:, -1])


@contextmanager
def _watching_tiles() -> Iterator[list[dict[str, Any]]]:
    """For each tile of the last pass: its `window` and `present` lags, and if it moved its `lags` and `predictors`."""
    tiles: list[dict[str, Any]] = []

    def noting(function: Any, note: Any) -> Any:
        def call(*arguments: Any) -> Any:
            note(arguments, value := function(*arguments))
            return value

        return call

    def begin(arguments: Any, _: Any) -> None:
        tiles.append({"window": arguments[1], "present": arguments[2]})

    tile, refined = vars(matcher)["_Tile"], vars(matcher)["refined"]
    with (
        mock.patch.object(tile, "of", noting(tile.of, begin)),
        mock.patch.object(matcher, "refined", noting(refined, lambda _, value: tiles[-1].update(lags=value[0]))),
        mock.patch.object(matcher, "predictors", noting(predictors, lambda _, value: tiles[-1].update(of=value))),
    ):
        yield tiles


def _in_tile(tile: dict[str, Any], points: np.ndarray, true_lags: np.ndarray, truth_sigma: float) -> np.ndarray:
    """(n, 4): the predictors and the advantage at those of the points (n, 2) that the tile holds."""
    local = points - window_origin(tile["window"])
    held = inside(local, window_shape(tile["window"]), -0.5) & np.isfinite(true_lags[:, 0])
    cols, rows = (local[held] // 2).astype(int).T
    errors = (np.linalg.norm(tile[name][rows, cols] - true_lags[held], axis=1) for name in ("present", "lags"))
    present, fine = (np.hypot(error, truth_sigma + 0.05) for error in errors)
    return np.column_stack([*tile["of"][:, rows, cols], np.log(present / fine)])


def _fit_odds(pairs: list[_Cells]) -> tuple[float, ...]:
    """A cell counts by what its choice gains or loses, and every site alike. Prints the gain on sites held out."""
    features, advantage = np.vstack([each.predictors for each in pairs]), np.hstack([each.advantage for each in pairs])
    sites, is_better = np.hstack([[each.site] * len(each.advantage) for each in pairs]), advantage > 0
    weight = np.abs(advantage)
    for site in set(sites):
        weight[sites == site] *= _MOST_POINTS / weight[sites == site].sum()
    chosen = np.zeros(len(sites), bool)
    for fitted, tested in GroupKFold(len(set(sites))).split(sites, groups=sites):
        model = LogisticRegression().fit(features[fitted], is_better[fitted], weight[fitted])
        chosen[tested] = model.predict(features[tested])
    intercept, *slopes = load_calibration().odds
    now, held_out = (np.average(each == is_better, weights=weight) for each in (features @ slopes > -intercept, chosen))
    print(f"The better lag is chosen for {now:.1%} of the weight now, and for {held_out:.1%} on sites held out.\n")
    model = LogisticRegression().fit(features, is_better, weight)
    return tuple(np.round([*model.intercept_, *model.coef_[0]], 2).tolist())
