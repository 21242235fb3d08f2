"""One Gauss-Newton step towards the greatest correlation of the features, for each cell and each row."""

import numpy as np

from rae_core.geometry.grid import Window, grown
from rae_core.matching.dense.constants import FIELD
from rae_core.matching.dense.evidence import STRIP, Evidence
from rae_core.matching.dense.kernels import row_sums, squared
from rae_core.matching.dense.overlay import CELL, Overlay
from rae_core.matching.dense.splines import local_mean, smoothed
from rae_core.model.field import Field
from rae_core.util.robust import ramp


def gauss_newton(overlay: Overlay, field: Field, window: Window, blur: float) -> Evidence:
    """Linearised about the `field`, in a window of whole cells. It reaches about a pixel.

    With S the features' structure tensor, e their energy and k the local correlation of their derivatives, the
    gradient b of the correlation has the mean k·S·δ and a variance in proportion to e·(1 − k²)·S. So a cell
    weighs k²·S / (e·(1 − k²)). Gradient directions, of whichever sign fits locally, and their squares both count.
    """
    around = grown(window, 1)
    both = overlay.template_features(around, blur), overlay.reference_features(around, blur, field)
    rows = np.stack([row_sums(*both), row_sums(*map(squared, both))], axis=1)
    rows = rows.reshape(*rows.shape[:2], -1, CELL, rows.shape[-1])
    sums = rows.sum(axis=3).astype(float)  # (terms, features, rows, cols)
    present = (sums[6] > 0).astype(float)
    cross, curvature, energy, share = (
        smoothed(each, FIELD.gain_passes) for each in (sums[5], sums[0] + sums[2], sums[6], present)
    )
    k = cross / (curvature + 1e-6)
    k[1] = np.maximum(k[1], 0)  # squares have no sign to flip
    error = FIELD.gain_error / np.sqrt(share + 1e-6)
    confirmed = ramp(np.abs(k / error).max(axis=0), FIELD.confirming_errors) * present[0]
    k = np.sign(k) * np.maximum(np.abs(k) - error, 0)
    # A lone weak correlation is chance. It counts only beside confirmed ground.
    credible = ramp(local_mean(confirmed[None], present[0], FIELD.support_passes), FIELD.support_shares)

    noise = (1 + FIELD.least_noise - k**2) * (energy / (share + 1e-6) / CELL**2 + 1e-3)
    pull = credible * FIELD.slope * k / noise
    pull[0] *= FIELD.signed_weight
    factors = np.array([pull * k * FIELD.slope] * 3 + [pull] * 2, np.float32)
    strips = np.einsum("tfrc,tfrsc->trsc", factors, rows[:5]).reshape(5, -1, k.shape[2])
    strips = np.add.reduceat(strips, np.arange(0, k.shape[2], STRIP), axis=2)
    return Evidence((factors * sums[:5]).sum(axis=1), strips, present[0], confirmed)
