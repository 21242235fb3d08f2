"""Whether the ground repeats itself so exactly that another shift fits as well as a proposed one."""

import math

import numpy as np

from rae_core.geometry import affine
from rae_core.imaging.correlation import correlate, lags_within
from rae_core.stages.coarse.constants import GATE, WIDE
from rae_core.stages.coarse.gate.overlaid import Overlaid


def repeats(overlaid: Overlaid, initial: affine.Map, shift: float) -> bool:
    """Other shifts count if they leave the template's centre within `shift` pixels of where `initial` puts it.

    At such a shift the template must correlate with the reference nearly as well, and so must the reference
    with itself, and beyond chance: ground that moved also gives a second peak, but does not repeat. Nothing is
    whitened here, since that would favour the shift at which the frames of two periodic images coincide.
    """
    centre = np.array(overlaid.shapes[1][::-1]) / 2
    moved = complex(*(affine.apply(overlaid.transform, centre) - affine.apply(initial, centre)))
    same_peak = WIDE.same_peak * overlaid.cells
    farthest = min((shift + abs(moved)) / overlaid.cell, max(overlaid.reference.shape))
    if farthest <= same_peak:
        return False
    reach = math.ceil(farthest)
    steps = np.arange(-reach, reach + 1)
    lags = steps + 1j * steps[:, None]
    apart = np.abs(lags) > same_peak
    cross = _correlations(overlaid.reference, overlaid.template, reach)
    to_beat = GATE.repeated * cross[~apart].max()
    rivals = apart & (np.abs(moved + lags * overlaid.cell) <= shift) & (cross > to_beat)
    if not rivals.any():
        return False
    itself = _correlations(overlaid.reference, overlaid.reference, reach)[rivals].max()
    return bool(itself > max(to_beat, GATE.chance / overlaid.cells))


def _correlations(first: np.ndarray, second: np.ndarray, reach: int) -> np.ndarray:
    """The normalised correlation at every lag within `reach`; zero where too little overlaps."""
    in_first, in_second = ((each != 0).astype(np.float32) for each in (first, second))
    lags = lags_within(reach)
    energy = correlate(abs(first) ** 2, in_second, lags) * correlate(in_first, abs(second) ** 2, lags)
    count = correlate(in_first, in_second, lags)
    correlation = correlate(first, second, lags) / np.sqrt(np.maximum(energy, 1e-12))
    return np.where(count > GATE.least_overlap * count.max(), correlation, 0)
