"""Matching images whose edges agree only roughly, such as a map and a photograph, or radar over a town.

A roof lies a few pixels from its footprint, so the sharp correlation of such fragments has no peak.
Smoothing the correlation, which equals averaging the edge directions over a few pixels, gives it one.
"""

import math

import numpy as np
from scipy import fft

from rae_core.imaging.features import gradient_features, shade
from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.matching.fragments.constants import FRAGMENTS
from rae_core.matching.fragments.correlate import strongest_extrema, vertex
from rae_core.matching.fragments.cutting import Block, Fragments, cut_reference, cut_template


def match_pooled(
    block: Block,
    fragments: Fragments,
    comparison: SimilarityMeasure,
    threshold: float,
    peaks: np.ndarray,
    patches: np.ndarray,
) -> None:
    """Fill the first of each fragment's `peaks` (col offset, row offset, k, elongation) and aligned `patches`."""
    size, margin = patches.shape[-1], comparison.margin
    filters = comparison.reference.filters(), comparison.template.filters()
    for n, zone in enumerate(fragments.zone.tolist()):
        reach = math.ceil(zone) + FRAGMENTS.slack
        place = fragments.template[n], fragments.steps[n], block.rises[n], block.slants[n]
        cuts = (
            cut_reference(block.reference, block.reference_origin, fragments.reference[n], size + 2 * (margin + reach)),
            cut_template(block.template, block.template_origin, *place, 0.0, 0.0),
        )
        for cut, taps in zip(cuts, filters, strict=True):
            shade(cut, taps)
        window, fragment = map(gradient_features, cuts, filters, comparison.powers)
        if min(np.isfinite(each).mean() for each in (window, fragment)) < FRAGMENTS.min_valid_gradients:
            continue
        surface = _smoothed_correlation(window, fragment, comparison.pooling)
        for row, col, k in strongest_extrema(surface, zone, threshold, False, 1).tolist():
            top, left = int(row), int(col)
            dx, dy, elongation = vertex(surface[top - 1 : top + 2, left - 1 : left + 2].astype(float), 1.0)
            under = cuts[0][top + margin : top + margin + size, left + margin : left + margin + size]
            patches[n, 0] = under, cuts[1][margin:-margin, margin:-margin]
            shared = np.isfinite(patches[n, 0]).all(axis=0).mean()
            if math.isfinite(elongation) and math.hypot(dx, dy) < 1.5 and shared >= FRAGMENTS.min_valid_gradients:
                peaks[n, 0] = left + dx - reach, top + dy - reach, k, elongation


def _smoothed_correlation(window: np.ndarray, fragment: np.ndarray, width: float) -> np.ndarray:
    """At every lag of features (2, rows, cols) in a window; 1 where all frequencies agree in phase.

    The cross spectrum P becomes P / √|P| times a Gaussian low-pass of `width` pixels.
    """
    side, lags = fft.next_fast_len(window.shape[-1]), window.shape[-1] - fragment.shape[-1] + 1
    own, other = (
        fft.fft2(np.nan_to_num(values - np.nanmean(values)), (side, side))
        for values in (each[0] + np.complex64(1j) * each[1] for each in (window, fragment))
    )
    gaussian = np.exp(-0.5 * (2 * np.pi * fft.fftfreq(side) * width) ** 2).astype(np.float32)
    spectrum = own * other.conj()
    spectrum *= np.outer(gaussian, gaussian) / np.sqrt(np.abs(spectrum) + np.float32(1e-12))
    surface = fft.ifft2(spectrum)[:lags, :lags].real / (np.abs(spectrum).mean() + np.float32(1e-12))
    return np.ascontiguousarray(surface, np.float32)
