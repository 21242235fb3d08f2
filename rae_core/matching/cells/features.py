"""Gradient directions of both images, and their squares."""

from dataclasses import replace

import numpy as np

from rae_core.geometry.grid import Window, grown
from rae_core.imaging.features import gradient_features
from rae_core.imaging.similarity import FILTER_REACH, Preprocessing
from rae_core.matching.cells.constants import CELLS
from rae_core.matching.overlay import Overlay
from rae_core.util.jit import kernel


def directions(overlay: Overlay, window: Window, blur: float, reach: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """(2, rows, cols) of the template, and of the reference along the field, which is larger by `reach` at each side.

    They are NaN where invalid.
    """
    comparison, around = overlay.alignment.comparison, grown(window, FILTER_REACH)
    template = overlay.template_pixels(around)
    reference = overlay.reference_pixels(grown(around, reach), overlay.estimate.field)
    return _directions(template, comparison.template, blur), _directions(reference, comparison.reference, blur)


def _directions(pixels: np.ndarray, preprocessing: Preprocessing, blur: float) -> np.ndarray:
    radar = preprocessing.log_offset is not None
    filters = replace(preprocessing, blur=max(blur, CELLS.radar_blur) if radar else blur).filters()
    return gradient_features(pixels, filters, 1)


@kernel
def squared(features: np.ndarray) -> np.ndarray:
    """The complex square of features (2, rows, cols), which a flip of contrast leaves unchanged."""
    out = np.empty_like(features)
    for row in range(features.shape[1]):
        xs, ys, real, imaginary = features[0, row], features[1, row], out[0, row], out[1, row]
        for col in range(len(xs)):
            real[col], imaginary[col] = xs[col] * xs[col] - ys[col] * ys[col], (xs[col] + xs[col]) * ys[col]
    return out
