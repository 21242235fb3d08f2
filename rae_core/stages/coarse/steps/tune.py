"""From the vote to the rounds: trial matches refine the model and choose how to compare the images."""

import functools
from dataclasses import replace

import numpy as np

from rae_core.imaging.similarity import Features, SimilarityMeasure
from rae_core.model.alignment import Alignment
from rae_core.model.pair import Pair
from rae_core.model.variances import Variances
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.proposal import Proposal
from rae_core.stages.coarse.steps.shading import fit_shading, shading_bias
from rae_core.stages.coarse.steps.shadows import shadow_bias
from rae_core.stages.coarse.steps.trials import Trials
from rae_core.stages.coarse.vote.levels import is_sharp


def refine(problem: Problem, proposal: Proposal) -> Alignment:
    """The proposal's model, refitted to trial matches on its own level and then at full resolution."""
    alignment, relief = Alignment(proposal.model, proposal.comparison, sharp=is_sharp(proposal)), problem.relief()
    trials = _trials(problem, alignment, _sizes(problem, alignment))
    rough = replace(trials, size=COARSE.first_size, zone=COARSE.vote_error, factor=proposal.factor)
    alignment = rough.refined(alignment, relief)
    return replace(trials, zone=COARSE.zone + proposal.factor / 2).refined(alignment, relief)


def tune(problem: Problem, alignment: Alignment) -> Alignment:
    """With the features, the blur and the fragment size that suit the pair, and the errors that they may share."""
    sizes = _sizes(problem, alignment)
    trials = _trials(problem, alignment, sizes)
    comparison, disagreement = _best_features(problem, trials, alignment)
    tuned = replace(alignment, comparison=comparison)
    if comparison.features != alignment.comparison.features or problem.pair.shaded:
        tuned = trials.refined(tuned, problem.relief())

    if problem.pair.shaded:  # plain heights always dispute shaded ones, which the term for shading allows for
        shadows = shadow_bias(trials, tuned.model, problem.stated.metres)
        variances = Variances.of(shading=shading_bias(comparison) ** 2, shadows=shadows**2)
    else:
        variances = Variances.of(disputed_features=(COARSE.disputed * disagreement) ** 2)
    return replace(tuned, fragment_size=_best_size(trials, tuned, sizes), budget=variances.budget())


def lighting_factor(pair: Pair, comparison: SimilarityMeasure) -> float:
    """The error that lighting may give all matches, over their directional scatter. A DEM has its shading fitted."""
    kinds = {image.kind for image in pair.images}
    if kinds == {"sar"}:  # radars that look from one side keep the sign of their contrast
        return COARSE.shared_by_like_radars if comparison.features == "gradient" else COARSE.shared_by_opposed_radars
    return 0.0 if "dem" in kinds else COARSE.shared


def _trials(problem: Problem, alignment: Alignment, sizes: list[int]) -> Trials:
    """Fewer suffice between sharp images of one kind."""
    pair, size = problem.pair, max(size for size in sizes if size <= COARSE.trial_size)
    alike = pair.reference.kind == pair.template.kind and alignment.sharp
    return Trials.spread(problem, alignment, size, COARSE.trial_fragments // (2 if alike and not pair.terrain else 1))


def _sizes(problem: Problem, alignment: Alignment) -> list[int]:
    """The fragment sizes for which the overlap has room."""
    room = {size: len(Trials.spread(problem, alignment, size).centres) for size in COARSE.fragment_sizes}
    smallest = COARSE.fragment_sizes[0]
    if room[smallest] < COARSE.cramped_fragments:
        return [COARSE.chip_size]
    return [size for size in room if room[size] >= COARSE.fewest_fragments] or [smallest]


def _best_features(problem: Problem, trials: Trials, alignment: Alignment) -> tuple[SimilarityMeasure, float]:
    """The comparison whose matches agree best, and the pixels per axis by which the others dispute it."""
    kinds: list[Features] = ["gradient", "squared gradient", "inverted gradient"]
    options, trust = [problem.comparison(features) for features in kinds], np.ones(3)
    shaded = problem.pair.shaded
    if shaded:
        shading = fit_shading(
            trials, replace(alignment, comparison=problem.comparison("gradient", 0.0)), problem.stated.light
        )
        plain_heights = options[1]
        options = [shading, replace(shading, features="squared gradient"), plain_heights]
        trust[2] = COARSE.plain_height_trust
    elif alignment.comparison.features == "gradient":  # contrast has been seen to keep its sign
        options, trust = options[:2], trust[:2]
    found = [trials.agreement(replace(alignment, comparison=option)) for option in options]
    evidence = np.maximum([each.evidence for each in found], 1e-9) * trust
    sharp = np.zeros(len(options))  # the evidence without blur
    for n in np.flatnonzero(evidence > COARSE.contender * evidence.max()):
        sharp[n] = trust[n] * trials.agreement(replace(alignment, comparison=_with_blur(options[n], 0))).evidence
    best = int(np.argmax(np.maximum(evidence, sharp)))
    # Where the light is reversed, signed features lock half a wave away. Their squares do not.
    apart_from_squares = np.linalg.norm(found[best].position - found[1].position) > COARSE.half_wave
    if not shaded and apart_from_squares and evidence[1] > COARSE.squares_suffice * evidence[best]:
        best = 1
    # Blur shifts multimodal matches a little, so a near tie takes the middle, and not one end by chance.
    blur = float(np.clip(0.5 - (sharp[best] / evidence[best] - 1) / (2 * COARSE.clear_win), 0, 1))
    apart = [np.mean((each.position - found[best].position) ** 2) for each in found]
    return _with_blur(options[best], blur), float(np.sqrt(np.average(apart, weights=evidence**2)))


def _with_blur(comparison: SimilarityMeasure, factor: float) -> SimilarityMeasure:
    parts = (replace(part, blur=part.blur * factor) for part in (comparison.reference, comparison.template))
    return SimilarityMeasure(comparison.features, *parts)


def _best_size(trials: Trials, alignment: Alignment, sizes: list[int]) -> int:
    """The smallest fragment that finds nearly as many inliers as the largest."""
    inliers = functools.cache(lambda size: replace(trials, size=size).agreement(alignment).inliers)
    for size in sizes[:-1]:
        to_beat = COARSE.growth * inliers(size)
        if to_beat >= len(trials.centres) or to_beat >= inliers(sizes[-1]):
            return size
    return sizes[-1]
