"""The allowance for shadows that trees and buildings cast.

Shading darkens the far side of a tree, while its shadow lies beyond it, so all matches share a shift away from
the sun. Casting the shadows does not cure that: a small error in the fitted sun moves them just as far.
"""

import numpy as np

from rae_core.geometry.grid import window_around
from rae_core.imaging.image import read_window
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.steps.trials import Trials


def shadow_bias(trials: Trials, model: PolynomialModel, metres: float | None) -> float:
    """Pixels per axis that matches of a DEM's fragments may share, if a pixel is `metres` wide.

    It grows with s = √(Σ slope⁴ / Σ slope²), the slope of the edges on which a match rests: under 1 in
    mountains, and 5 to 30 at the walls of a surface model with fine pixels.
    """
    if not metres:
        return 0.0
    on_template = trials.pair.template.kind == "dem"
    heights = (trials.pair.template if on_template else trials.pair.reference).pixels
    slopes = []
    points = model.with_relief(None).to_template(trials.centres) if on_template else trials.centres
    for centre in points[np.isfinite(points).all(axis=1)]:
        patch = read_window(heights, window_around(centre[None], trials.size / 2)).astype(float)
        squares = np.nan_to_num(np.hypot(*np.gradient(patch, metres))) ** 2
        if np.any(squares):
            slopes.append(np.sqrt(np.sum(squares**2) / np.sum(squares)))
    excess = max(float(np.median(slopes)) - COARSE.steepest_ground, 0.0) if slopes else 0.0
    return COARSE.shadow_bias * excess / (excess + COARSE.wall_slope)
