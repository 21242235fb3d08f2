"""Whether the ground repeats itself so exactly that another shift fits as well as a proposed one."""

import numpy as np

from rae_core.geometry import affine
from rae_core.stages.coarse.constants import GATE, WIDE
from rae_core.stages.coarse.overlaid import Overlaid, summed_products


def repeats(overlaid: Overlaid, initial: affine.Map, shift: float) -> bool:
    """Other shifts count if they leave the template's centre within `shift` pixels of where `initial` puts it.

    At such a shift the template must correlate with the reference nearly as well, and so must the reference
    with itself: ground that moved also gives a second peak, but does not repeat. Nothing is whitened here,
    since that would favour the shift at which the frames of two periodic images coincide.
    """
    cross = _correlations(overlaid.reference, overlaid.template)
    itself = _correlations(overlaid.reference, overlaid.reference)
    centre = np.array(overlaid.shapes[1][::-1]) / 2
    moved = affine.apply(overlaid.transform, centre) - affine.apply(initial, centre)
    allowed = np.linalg.norm(moved + overlaid.lags * overlaid.cell, axis=-1) <= shift
    same_peak = np.linalg.norm(overlaid.lags, axis=-1) <= WIDE.same_peak * overlaid.cells
    rival = np.minimum(cross, itself)[allowed & ~same_peak].max(initial=0)
    return bool(rival > GATE.repeated * cross[same_peak].max())


def _correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The normalised correlation at every lag, in the FFT's order; zero where too little overlaps."""
    in_first, in_second = ((each != 0).astype(np.float32) for each in (first, second))
    energy = summed_products(abs(first) ** 2, in_second) * summed_products(in_first, abs(second) ** 2)
    count = summed_products(in_first, in_second)
    correlation = summed_products(first, second) / np.sqrt(np.maximum(energy, 1e-12))
    return np.where(count > GATE.least_overlap * count.max(), correlation, 0)
