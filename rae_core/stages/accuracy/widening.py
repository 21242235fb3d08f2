"""The part of sigma that varies freely from place to place."""

import math

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from rae_core.geometry.grid import lattice
from rae_core.matching.dense.evidence import per_axis
from rae_core.model.field import FieldEstimate
from rae_core.stages.accuracy.constants import ACCURACY
from rae_core.stages.accuracy.misfit import Misfit


def widening(misfit: Misfit, unfollowed: FieldEstimate | None) -> np.ndarray:
    """Pixels per axis, at nodes that span the template. A field u that the model does not follow adds |u|² / 2.

    It also adds its own variance, which is what the rest of the scene suggests wherever nothing matched.
    """
    residual = np.maximum(misfit.residual, misfit.fine)
    if unfollowed is None:
        return np.hypot(residual, misfit.extrapolation)
    field = unfollowed.field
    variance = np.mean(field.displacement**2, axis=-1) + field.variance + per_axis(np.mean(field.lines**2, axis=0))
    varies = np.ptp(np.sqrt(variance)) > ACCURACY.warn_pixels
    count = min(max(variance.shape) + 1, ACCURACY.most_widening_nodes) if varies else ACCURACY.widening_nodes
    nodes = lattice(misfit.shape, count).reshape(count, count, 2)
    if varies:  # a node speaks for all cells up to the next node, and its circle must hold the worst of them
        cells = [2 * math.floor(side / count) + 1 for side in variance.shape]
        variance = np.maximum(uniform_filter(variance, cells), ACCURACY.worst_share * maximum_filter(variance, cells))
    found = np.sqrt(field.on_mesh(variance, nodes))
    return np.hypot(np.maximum(found, misfit.at(residual, nodes)), misfit.at(misfit.extrapolation, nodes)).round(4)
