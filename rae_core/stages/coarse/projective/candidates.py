"""Homographies from template to reference working pixels that are worth a vote. OpenCV is imported only here."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from rae_core.geometry.grid import factor_for
from rae_core.model.pair import Pair
from rae_core.stages.coarse.projective.constants import PROJECTIVE
from rae_core.util.threads import in_threads

Levels = tuple[int, int]  # by which the reference and the template are decimated


def from_matches(matches: np.ndarray) -> list[np.ndarray]:
    """Those on which some putative matches (n, 4) agree. RANSAC draws no mirrored sample, so those come apart."""
    fewest = max(min(PROJECTIVE.fewest_matches, len(matches)), 4)
    found = []
    for sign in (1, -1):
        agreed = _agreed(matches * [sign, 1, 1, 1], PROJECTIVE.match_tolerance, fewest, PROJECTIVE.match_trials)
        found += [each @ np.diag([sign, 1, 1]) for each in agreed]
    return found


def from_keypoints(pair: Pair) -> Iterator[list[np.ndarray]]:
    """Those of small copies, and then of larger ones if the images are of one kind."""
    from rae_core.matching.keypoints import detect, match

    ladder = list(dict.fromkeys(_levels(pair, *areas) for areas in (PROJECTIVE.small_copies, PROJECTIVE.large_copies)))
    for levels in ladder if pair.reference.kind == pair.template.kind else ladder[:1]:
        reference, template = in_threads(detect, _copies(pair, levels))
        yield _of_keypoints(match(template, reference), levels)


def from_tilted_keypoints(pair: Pair) -> list[np.ndarray]:
    """Those of simulated oblique views of either image, matched against the other as it is (ASIFT)."""
    from rae_core.matching.keypoints import detect, match

    levels = _levels(pair, *PROJECTIVE.small_copies)
    images = _copies(pair, levels)
    reference, template = in_threads(detect, images)

    def in_view(degrees: float) -> np.ndarray:
        own, other = (detect(image, tilt=PROJECTIVE.tilt, degrees=degrees) for image in images)
        return np.vstack([match(template, own), match(other, reference)])

    directions = np.linspace(0, 180, PROJECTIVE.tilt_directions, endpoint=False).tolist()
    pairs = np.vstack(list(in_threads(in_view, directions)))
    distinct = np.unique(pairs // PROJECTIVE.tolerance, axis=0, return_index=True)[1]  # views repeat each other
    return _of_keypoints(pairs[distinct], levels)


def _levels(pair: Pair, most_of_smaller: float, most_of_larger: float) -> Levels:
    """One level for both, unless the larger image would then have too many pixels."""
    shared = factor_for(pair.area, most_of_smaller)
    reference, template = (max(shared, factor_for(math.prod(image.shape), most_of_larger)) for image in pair.images)
    return reference, template


def _copies(pair: Pair, levels: Levels) -> list[np.ndarray]:
    return [np.asarray(pair.level(factor)[which][:, :], np.float32) for which, factor in enumerate(levels)]


def _of_keypoints(pairs: np.ndarray, levels: Levels) -> list[np.ndarray]:
    in_working = pairs * np.repeat(levels[::-1], 2)
    return _agreed(in_working, PROJECTIVE.tolerance * levels[0], PROJECTIVE.fewest_matches)


def _agreed(pairs: np.ndarray, tolerance: float, fewest: int, *trials: int) -> list[np.ndarray]:
    from rae_core.matching.keypoints import consensuses

    found = itertools.islice(consensuses(pairs, tolerance, fewest, *trials), PROJECTIVE.most_candidates)
    return [each.homography for each in found]
