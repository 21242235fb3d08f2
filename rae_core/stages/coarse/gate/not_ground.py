"""Whether an alignment is held by something that is not ground: a film frame, a shared border or lettering.

Such marks keep their place in the picture while the ground moves. So they lie in the margin of both images, or, if
they were burnt in, on the very same pixels. The alignment is theirs if the rest shows ground that does not match.
"""

import math

import numpy as np
from scipy import ndimage

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape
from rae_core.imaging.correlation import chance_of, correlate, lags_within
from rae_core.stages.coarse.constants import GATE, WIDE
from rae_core.stages.coarse.gate.overlaid import Overlaid
from rae_core.stages.coarse.problem import Stated

_HALO = 2 * round(WIDE.high_pass) + 1  # cells over which the filters spread a mark


def held_by_frame(overlaid: Overlaid, stated: Stated) -> bool:
    """Pictures have no georeferencing, so that a match of pixel on pixel is suspect in itself."""
    shared = (overlaid.reference != 0) & (overlaid.template != 0)
    marks = _in_both_margins(overlaid)
    if stated.metres is None:
        burnt_in = _unmoved(overlaid, stated.pixel_on_pixel) & _nearly_identical(overlaid)
        marks |= ndimage.maximum_filter(burnt_in, _HALO)
    marks, ground = shared & marks, shared & ~marks
    if not marks.any() or ground.sum() < GATE.least_ground * shared.sum():
        return False
    # Water inside a rim of land matches nowhere either, but it has far fewer edges than the land.
    for image in (overlaid.reference, overlaid.template):
        if np.abs(image[ground]).mean() < GATE.least_detail * np.abs(image[marks]).mean():
            return False
    by_ground = _score(overlaid, ground)
    return by_ground < GATE.ground_score and by_ground < GATE.ground_share * _score(overlaid, marks)


def _in_both_margins(overlaid: Overlaid) -> np.ndarray:
    def in_margin(points: np.ndarray, shape: Shape) -> np.ndarray:
        across, down = (np.abs(points[..., axis] / side - 0.5) for axis, side in enumerate(shape[::-1]))
        return np.maximum(across, down) > 0.5 - GATE.margin

    on_template = affine.apply(affine.invert(overlaid.transform), overlaid.points)
    return in_margin(overlaid.points, overlaid.shapes[0]) & in_margin(on_template, overlaid.shapes[1])


def _unmoved(overlaid: Overlaid, pixel_on_pixel: affine.Map) -> np.ndarray:
    """The cells that the alignment moves by under two cells from where they lie in the files."""
    on_template = affine.apply(affine.invert(overlaid.transform), overlaid.points)
    moves = affine.apply(pixel_on_pixel, on_template) - overlaid.points
    return np.linalg.norm(moves, axis=-1) < 2 * overlaid.cell


def _nearly_identical(overlaid: Overlaid) -> np.ndarray:
    """The cells around which the images correlate as only copies do."""

    def local_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter((first * second.conj()).real, GATE.letter_cells)

    own, other = overlaid.reference, overlaid.template
    energy = np.sqrt(np.maximum(local_product(own, own) * local_product(other, other), 1e-12))
    return local_product(own, other) > GATE.identical * energy


def _score(overlaid: Overlaid, cells: np.ndarray) -> float:
    """The z-score of the correlation of some cells (rows, cols), at its best within a cell or so of the alignment."""
    reach = math.ceil(overlaid.cells / 2)  # at nearer lags, a coast or a road still correlates with itself
    products = correlate(overlaid.reference * cells, overlaid.template, lags_within(reach))
    level, spread = chance_of(products)
    return float((products[reach - 1 : reach + 2, reach - 1 : reach + 2].max() - level) / max(spread, 1e-9))
