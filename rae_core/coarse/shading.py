"""Fitting how a DEM is shaded to match an image, and the shift that a wrong shading would cause.

Slope is a quarter wave out of phase with height, so an error in the shading looks like a shift.
"""

import math
from dataclasses import replace

import numpy as np

from rae_core.comparison import Comparison
from rae_core.fragments import Fragments, Pair
from rae_core.matches import Candidates
from rae_core.search.match import Matching, match

_ZONE = 4.0
_TILTS = (-70.0, -35.0, 0.0, 35.0, 70.0)
_STEPS = (25.0, 15.0)  # degrees, of the successive refinements
_EDGE_BIAS = 0.36  # pixels per axis, as measured on simulated forest edges


def fit_shading(pair: Pair, centres: np.ndarray, size: int, fit_light: bool) -> Comparison:
    """The light and tilt that correlate best, each trial at its own alignment. `pair` is shaded already."""

    def total(angles: np.ndarray) -> float:
        return float(_trial(pair, centres, size, angles).correlation.sum())

    light = _angles(pair.comparison)[0]
    if fit_light:
        light = max(range(0, 360, 60), key=lambda each: total(np.array([each, 0.0])))
    angles = max((np.array([light, tilt]) for tilt in _TILTS), key=total)
    for step in _STEPS:
        for axis in np.eye(2)[0 if fit_light else 1 :]:
            before, middle, after = (total(angles + sign * step * axis) for sign in (-1, 0, 1))
            curvature = max(2 * middle - before - after, 1e-9)
            angles = angles + step * axis * np.clip((after - before) / (2 * curvature), -1, 1)
    return _shaded(pair.comparison, angles)


def shading_bias(comparison: Comparison) -> float:
    """Pixels per axis that all matches between a DEM and an image may share.

    The lit side and the shadow of a forest or a building move its image towards the light. That cannot
    be told from a shift, to the degree that the match rests on plain height.
    """
    tilts = [part.tilt for part in (comparison.reference, comparison.template) if part.light is not None]
    return _EDGE_BIAS * (abs(math.sin(math.radians(tilts[0]))) if tilts else 1.0)


def _angles(comparison: Comparison) -> np.ndarray:
    return next(
        np.array([part.light, part.tilt])
        for part in (comparison.reference, comparison.template)
        if part.light is not None
    )


def _shaded(comparison: Comparison, angles: np.ndarray) -> Comparison:
    light, tilt = angles.tolist()
    parts = comparison.reference, comparison.template
    return Comparison(
        comparison.features,
        *(part if part.light is None else replace(part, light=light % 360, tilt=tilt) for part in parts),
    )


def _trial(pair: Pair, centres: np.ndarray, size: int, angles: np.ndarray) -> Candidates:
    fragments = Fragments.around(centres, pair.model, pair.terrain, _ZONE)
    return match(replace(pair, comparison=_shaded(pair.comparison, angles)), fragments, Matching(size))
