"""Fitting how a DEM is shaded to match an image, and the shift that a wrong shading would cause.

Slope is a quarter wave out of phase with height, so an error in the shading looks like a shift.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.model.alignment import Alignment
from rae_core.model.correspondences import Matches
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.steps.trials import Trials


@dataclass(frozen=True)
class _Shadings:
    """Trial matches of an alignment whose heights are shaded, under other lights and tilts."""

    trials: Trials
    alignment: Alignment

    def comparison(self, light: float, tilt: float, blur: float | None = None) -> SimilarityMeasure:
        parts = [self.alignment.comparison.reference, self.alignment.comparison.template]
        parts = [part if blur is None else replace(part, blur=blur) for part in parts]
        lit = (part if part.light is None else replace(part, light=light % 360, tilt=tilt) for part in parts)
        return SimilarityMeasure("gradient", *lit)

    def matches(self, light: float, tilt: float, blur: float | None = None) -> Matches:
        return self.trials.matches(replace(self.alignment, comparison=self.comparison(light, tilt, blur)))

    def correlation(self, light: float, tilt: float) -> float:
        return float(self.matches(light, tilt).correlation.sum())

    def gap(self, light: float, tilt: float) -> float:
        """Pixels towards the light by which coarse features put the DEM beyond where fine ones do."""
        fine, coarse = (self.matches(light, tilt, blur) for blur in (0.0, COARSE.coarse_blur))
        _, first, second = np.intersect1d(fine.fragment, coarse.fragment, return_indices=True)
        sign = -1 if self.alignment.comparison.template.light is None else 1
        towards = sign * np.array([math.sin(math.radians(light)), -math.cos(math.radians(light))])
        return float(np.median((coarse.reference[second] - fine.reference[first]) @ towards)) if len(first) else 0.0


def fit_shading(trials: Trials, alignment: Alignment, known_light: float | None) -> SimilarityMeasure:
    """The light that correlates best, and the tilt at which fine and coarse features agree on the shift.

    Correlation would tilt too far, because plain height is less noisy than slope.
    The `alignment` is shaded already.
    """
    shadings = _Shadings(trials, alignment)
    if known_light is not None:
        return shadings.comparison(known_light, _tilt(shadings, known_light))
    light, tilt = max(COARSE.lights, key=lambda each: shadings.correlation(each, 0.0)), 0.0
    for step in COARSE.light_steps:
        before, middle, after = (shadings.correlation(light + sign * step, tilt) for sign in (-1, 0, 1))
        light += step * float(np.clip((after - before) / max(2 * (2 * middle - before - after), 1e-9), -1, 1))
        tilt = _tilt(shadings, light)
    return shadings.comparison(light, tilt)


def _tilt(shadings: _Shadings, light: float) -> float:
    """Step away from pure slope until the gap, extrapolated, closes within another step."""
    tilt, gap = 0.0, shadings.gap(light, 0.0)
    step = -math.copysign(COARSE.tilt_step, gap)
    while abs(tilt) < 90:
        tilt, last_gap = tilt + step, gap
        gap = shadings.gap(light, tilt)
        if gap * last_gap <= 0 or 2 * abs(gap) < abs(last_gap):
            return float(np.clip(tilt + step * gap / (last_gap - gap or 1.0), -90, 90))
    return float(tilt)


def shading_bias(comparison: SimilarityMeasure) -> float:
    """Pixels per axis that all matches between a DEM and an image may share.

    The lit side and the shadow of a forest or a building move its image towards the light. That is hard
    to tell from a shift, to the degree that the match rests on plain height.
    """
    tilts = [part.tilt for part in (comparison.reference, comparison.template) if part.light is not None]
    return COARSE.height_bias * abs(math.sin(math.radians(tilts[0] if tilts else 90)))
