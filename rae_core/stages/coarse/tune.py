"""From the vote to the rounds: trial matches refine the model and choose how to compare the images."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from rae_core.fitting.polynomial.calibrated import best_mixture
from rae_core.fitting.polynomial.mixture import fit_mixture
from rae_core.geometry import affine
from rae_core.imaging.similarity import Features, SimilarityMeasure
from rae_core.matching.fragments.cutting import Fragments, ImagePair
from rae_core.matching.fragments.layout import overlapping_centres
from rae_core.matching.fragments.match import MatchSettings, match
from rae_core.model.budget import ErrorBudget
from rae_core.model.correspondences import Candidates, Matches
from rae_core.model.polynomial_model import PolynomialModel, Relief
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.locate import CoarsePeak
from rae_core.stages.coarse.scene import Scene, with_blur
from rae_core.stages.coarse.shading import fit_shading, shading_bias
from rae_core.stages.coarse.shadows import shadow_bias


@dataclass(frozen=True)
class Tuning:
    """A refined model, the way to match, and the errors that all such matches may share."""

    model: PolynomialModel
    comparison: SimilarityMeasure
    fragment_size: int
    budget: ErrorBudget


@dataclass(frozen=True)
class _Agreement:
    """How well trial matches agree on one model.

    `evidence` is their log likelihood, and `inliers` about how many lie within a pixel of it. `position` (2,) is
    where it puts the middle of the overlap.
    """

    evidence: float
    inliers: float
    position: np.ndarray


def tune(scene: Scene, peak: CoarsePeak, relief: Relief | None, settings: CoarseSettings) -> Tuning:
    """Refine the vote's model, with `relief` if it helps, and pick features, blur and fragment size."""
    model, comparison, factor = peak.model, peak.comparison, peak.factor
    sizes = _sizes(scene, model, settings)
    size = _trial_size(sizes)
    alike = scene.reference.kind == scene.template.kind and comparison.features == "gradient" and not relief
    count = COARSE.easy_fragments if alike and peak.vote.score > COARSE.sharp_vote else COARSE.trial_fragments

    terrain = scene.terrain.seen_through(affine.scaling(factor)) if scene.terrain else None
    small = ImagePair(*peak.images, comparison, model.scaled(1 / factor), terrain)
    centres = _centres(scene, model, size, settings.seed)[:count]
    model = _refined(small, centres / factor, COARSE.first_size, COARSE.vote_error, relief).scaled(factor)
    pair = scene.pair(comparison, model)
    centres = _centres(scene, model, size, settings.seed)[:count]
    pair = replace(pair, model=_refined(pair, centres, size, COARSE.zone + factor / 2, relief))

    return _tuned(scene, pair, centres, sizes, relief, settings)


def retune(scene: Scene, pair: ImagePair, settings: CoarseSettings) -> Tuning:
    """Pick features, blur and fragment size again, for a pair that a field has aligned better than the vote did."""
    sizes = _sizes(scene, pair.model, settings)
    centres = _centres(scene, pair.model, _trial_size(sizes), settings.seed)
    return _tuned(scene, pair, centres, sizes, None, settings)


def _sizes(scene: Scene, model: PolynomialModel, settings: CoarseSettings) -> list[int]:
    """The fragment sizes for which the overlap has room."""
    roomy = [
        size
        for size in COARSE.fragment_sizes
        if len(_centres(scene, model, size, settings.seed)) >= COARSE.fewest_fragments
    ]
    smallest = COARSE.fragment_sizes[0]
    cramped = not roomy and len(_centres(scene, model, smallest, settings.seed)) < COARSE.cramped_fragments
    return roomy or [COARSE.chip_size if cramped else smallest]


def _trial_size(sizes: list[int]) -> int:
    return max(size for size in sizes if size <= COARSE.trial_size)


def _tuned(
    scene: Scene,
    pair: ImagePair,
    centres: np.ndarray,
    sizes: list[int],
    relief: Relief | None,
    settings: CoarseSettings,
) -> Tuning:
    size, before = _trial_size(sizes), pair.comparison
    comparison, disagreement = _best_features(scene, pair, centres, size, settings)
    pair = replace(pair, comparison=comparison)
    if comparison.features != before.features or scene.shaded:
        pair = replace(pair, model=_refined(pair, centres, size, COARSE.zone, relief))

    if scene.shaded:  # plain heights always dispute shaded ones, and the term for shading is the allowance for that
        budget = ErrorBudget(shading=shading_bias(comparison), shadows=shadow_bias(scene, pair.model, centres, size))
    else:
        budget = ErrorBudget(disputed_features=COARSE.disputed * disagreement)
    return Tuning(pair.model, comparison, _best_size(pair, centres, sizes), budget)


def _best_features(
    scene: Scene, pair: ImagePair, centres: np.ndarray, size: int, settings: CoarseSettings
) -> tuple[SimilarityMeasure, float]:
    """The comparison whose matches agree best, and the pixels per axis by which the others dispute it."""
    kinds: list[Features] = ["gradient", "squared gradient", "inverted gradient"]
    options = [scene.comparison(features, None, settings) for features in kinds]
    trust = np.ones(3)
    if scene.shaded:
        shading = fit_shading(
            replace(pair, comparison=scene.comparison("gradient", 0.0, settings)), centres, size, scene.light
        )
        plain_heights = options[1]
        options = [shading, replace(shading, features="squared gradient"), plain_heights]
        trust[2] = COARSE.plain_height_trust
    elif pair.comparison.features == "gradient":  # contrast has been seen to keep its sign
        options, trust = options[:2], trust[:2]
    found = [_agreement(replace(pair, comparison=option), centres, size) for option in options]
    evidence = np.maximum([each.evidence for each in found], 1e-9) * trust
    sharp = np.zeros(len(options))  # the evidence without blur
    for n in np.flatnonzero(evidence > COARSE.contender * evidence.max()):
        sharp[n] = trust[n] * _agreement(replace(pair, comparison=with_blur(options[n], 0)), centres, size).evidence
    best = int(np.argmax(np.maximum(evidence, sharp)))
    # Where the light is reversed, signed features lock half a wave away. Their squares do not.
    apart_from_squares = np.linalg.norm(found[best].position - found[1].position) > COARSE.half_wave
    if not scene.shaded and apart_from_squares and evidence[1] > COARSE.squares_suffice * evidence[best]:
        best = 1
    # Blur shifts multimodal matches a little, so a near tie takes the middle, and not one end by chance.
    blur = float(np.clip(0.5 - (sharp[best] / evidence[best] - 1) / (2 * COARSE.clear_win), 0, 1))
    apart = [np.mean((each.position - found[best].position) ** 2) for each in found]
    return with_blur(options[best], blur), float(np.sqrt(np.average(apart, weights=evidence**2)))


def _best_size(pair: ImagePair, centres: np.ndarray, sizes: list[int]) -> int:
    """The smallest fragment that finds nearly as many inliers as the largest."""
    inliers = functools.cache(lambda size: _agreement(pair, centres, size).inliers)
    for size in sizes[:-1]:
        to_beat = COARSE.growth * inliers(size)
        if to_beat >= len(centres) or to_beat >= inliers(sizes[-1]):
            return size
    return sizes[-1]


def _centres(scene: Scene, model: PolynomialModel, size: int, seed: int) -> np.ndarray:
    return overlapping_centres(scene.images, model, size, COARSE.trial_fragments, seed)


def _candidates(pair: ImagePair, centres: np.ndarray, size: int, zone: float) -> Candidates:
    return match(pair, Fragments.around(centres, pair.model, pair.terrain, zone), MatchSettings(size))


def trial_matches(pair: ImagePair, centres: np.ndarray, size: int, zone: float) -> Matches:
    """Trial matches, weighted by their correlation alone."""
    found = _candidates(pair, centres, size, zone)
    sigma = np.sqrt(found.elongation) / np.maximum(found.correlation, COARSE.faintest)
    return found.validated(sigma, sigma)


def _refined(pair: ImagePair, centres: np.ndarray, size: int, zone: float, relief: Relief | None) -> PolynomialModel:
    model = pair.model
    if relief and not model.relief:
        pair = replace(pair, model=replace(model, relief=relief))  # no lean yet, but matches get heights
    matches = trial_matches(pair, centres, size, zone)
    return best_mixture(matches, model, relief, 2).model if len(matches) >= COARSE.fewest_matches else model


def _agreement(pair: ImagePair, centres: np.ndarray, size: int) -> _Agreement:
    matches = trial_matches(pair, centres, size, COARSE.zone)
    middle = pair.model.with_relief(None).to_template(centres.mean(axis=0)) if len(centres) else np.zeros(2)
    if len(matches) < COARSE.fewest_matches:
        return _Agreement(-math.inf, 0.0, pair.model.with_relief(None).to_reference(middle))
    mixture = fit_mixture(pair.model, matches)
    evidence, inliers = mixture.evidence(mixture.squares).sum(), np.exp(-mixture.squares / 2).sum()
    return _Agreement(float(evidence), float(inliers), mixture.model.with_relief(None).to_reference(middle))
