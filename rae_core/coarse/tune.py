"""From the vote to the rounds: trial matches refine the model and choose how to compare the images."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rae_core import affine
from rae_core.coarse.locate import Location
from rae_core.coarse.scene import Scene, with_blur
from rae_core.coarse.shading import fit_shading, shading_bias
from rae_core.comparison import Comparison, Features
from rae_core.em.calibrated import best_mixture
from rae_core.em.mixture import fit_mixture
from rae_core.fragments import Fragments, Pair
from rae_core.matches import Candidates, Matches
from rae_core.model import Model, Relief
from rae_core.search.layout import overlapping_centres
from rae_core.search.match import Matching, match
from rae_core.settings import CoarseSettings

ZONE = 4.0  # pixels left to search once the model is refined
_SIZES = (17, 25, 33, 49)
_TRIAL_FRAGMENTS = 160
_FEWEST_FRAGMENTS = 60  # a size that leaves fewer would starve the statistics
_FEWEST_MATCHES = 12
_VOTE_ERROR = 7.0  # pixels of the vote's level
_GROWTH = 1.15  # a larger fragment must raise the count of inliers by this factor


@dataclass(frozen=True)
class Tuning:
    model: Model
    comparison: Comparison
    fragment_size: int
    bias: float


def tune(scene: Scene, location: Location, relief: Relief | None, settings: CoarseSettings) -> Tuning:
    """Refine the vote's model, with `relief` if it helps, and pick features, blur and fragment size."""
    model, comparison, factor = location.model, location.comparison, location.factor
    sizes = [size for size in _SIZES if len(_centres(scene, model, size)) >= _FEWEST_FRAGMENTS] or [_SIZES[0]]
    size = sizes[min(len(sizes) - 1, 2)]

    terrain = scene.terrain.seen_through(affine.scaling(factor)) if scene.terrain else None
    small = Pair(*location.images, comparison, model.scaled(1 / factor), terrain)
    model = _refined(small, _centres(scene, model, size) / factor, 25, _VOTE_ERROR, relief).scaled(factor)
    pair = Pair(scene.reference.pixels, scene.template.pixels, comparison, model, scene.terrain)
    centres = _centres(scene, model, size)
    pair = replace(pair, model=_refined(pair, centres, size, ZONE + factor / 2, relief))

    def best(options: list[Comparison]) -> Comparison:
        return max(options, key=lambda option: _agreement(replace(pair, comparison=option), centres, size)[0])

    kinds: list[Features] = ["gradient", "squared gradient"]
    if scene.shaded:
        shading = fit_shading(
            replace(pair, comparison=scene.comparison("gradient", scene.light or 0.0, settings)),
            centres,
            size,
            scene.light is None,
        )
        options = [replace(shading, features=features) for features in kinds]
        options.append(scene.comparison("squared gradient", None, settings))
    else:
        kinds += ["inverted gradient"] * (comparison.features != "gradient")
        options = [scene.comparison(features, None, settings) for features in kinds]
    comparison = best(options)
    pair = replace(pair, comparison=best([comparison, with_blur(comparison, 0)]))
    if pair.comparison != location.comparison:
        pair = replace(pair, model=_refined(pair, centres, size, ZONE, relief))

    chosen, inliers = sizes[0], _agreement(pair, centres, sizes[0])[1]
    for larger in sizes[1:]:
        if inliers * _GROWTH >= len(centres) or (more := _agreement(pair, centres, larger)[1]) < _GROWTH * inliers:
            break
        chosen, inliers = larger, more
    return Tuning(pair.model, pair.comparison, chosen, shading_bias(pair.comparison) if scene.shaded else 0.0)


def _centres(scene: Scene, model: Model, size: int) -> np.ndarray:
    return overlapping_centres(scene.images, model, size, _TRIAL_FRAGMENTS, seed=0)


def _candidates(pair: Pair, centres: np.ndarray, size: int, zone: float) -> Candidates:
    return match(pair, Fragments.around(centres, pair.model, pair.terrain, zone), Matching(size))


def _matches(pair: Pair, centres: np.ndarray, size: int, zone: float) -> Matches:
    """Trial matches, weighted by their correlation alone."""
    found = _candidates(pair, centres, size, zone)
    sigma = np.sqrt(found.elongation) / np.maximum(found.correlation, 0.05)
    return found.validated(sigma, sigma)


def _refined(pair: Pair, centres: np.ndarray, size: int, zone: float, relief: Relief | None) -> Model:
    model = pair.model
    if relief and not model.relief:
        pair = replace(pair, model=replace(model, relief=relief))  # no lean yet, but matches get heights
    matches = _matches(pair, centres, size, zone)
    return best_mixture(matches, model, relief, 2).model if len(matches) >= _FEWEST_MATCHES else model


def _agreement(pair: Pair, centres: np.ndarray, size: int) -> tuple[float, float]:
    """The log likelihood that trial matches agree on a model, and how many lie within a pixel of it."""
    matches = _matches(pair, centres, size, ZONE)
    if len(matches) < _FEWEST_MATCHES:
        return -math.inf, 0.0
    mixture = fit_mixture(pair.model, matches)
    return float(mixture.evidence(mixture.squares).sum()), float(np.exp(-mixture.squares / 2).sum())
