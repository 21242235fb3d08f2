"""The reference drawn on the template's grid, at one level of the pair's pyramid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import (
    Shape,
    Window,
    clipped,
    grown,
    lattice,
    mesh,
    window_around,
    window_origin,
    window_shape,
)
from rae_core.imaging.features import shade
from rae_core.imaging.image import COVERAGE_CELL, Image, read_window
from rae_core.imaging.resample import warp
from rae_core.imaging.similarity import Preprocessing
from rae_core.matching.measurements import CELL
from rae_core.model.alignment import Alignment
from rae_core.model.field import Field, FieldEstimate
from rae_core.model.pair import Pair


@dataclass(frozen=True)
class Overlay:
    """A pair whose images are decimated by `factor`. Windows are of that level; the alignment is in working pixels."""

    pair: Pair
    alignment: Alignment
    factor: int

    @property
    def estimate(self) -> FieldEstimate:
        """The alignment's, or one of zero."""
        return self.alignment.estimate or FieldEstimate.zero(self.pair.template.shape, self.spacing)

    @property
    def spacing(self) -> int:
        """Working pixels in a cell."""
        return CELL * self.factor

    @property
    def shape(self) -> Shape:
        """That of the template, rounded up to whole cells."""
        rows, cols = (CELL * math.ceil(side / self.spacing) for side in self.pair.template.shape)
        return rows, cols

    def to_working(self) -> np.ndarray:
        """(2, 2): from a step in this level's template pixels to one in reference working pixels."""
        return affine.linear_part(self.alignment.model.tangent()) * self.factor

    def meets(self, window: Window, margin: float) -> bool:
        """Whether a window of the template holds data, and lies within `margin` pixels of the reference."""
        corners = (lattice(window_shape(window), 2) + window_origin(window)) * self.factor
        around = window_around(affine.apply(self.alignment.model.tangent(), corners) / self.factor, margin)
        near = min(window_shape(clipped(around, self.pair.level(self.factor)[0].shape))) > 0
        rows, cols = (
            slice(*(end * self.factor // COVERAGE_CELL for end in (axis.start, axis.stop))) for axis in window
        )
        return near and bool(self.pair.template.coverage[rows, cols].any())

    def template_pixels(self, window: Window) -> np.ndarray:
        """A window of the template as it is matched: radar as its logarithm, and heights shaded. NaN where invalid."""
        preprocessing = self.alignment.comparison.template
        if preprocessing.light is not None:  # it is given on the reference's grid
            angle = math.radians(preprocessing.light)
            col, row = np.linalg.solve(self.to_working(), [math.sin(angle), -math.cos(angle)])
            preprocessing = replace(preprocessing, light=math.degrees(math.atan2(col, -row)))
        return _preprocessed(self.pair.level(self.factor)[1], window, preprocessing)

    def reference_pixels(self, window: Window, field: Field | None = None) -> np.ndarray:
        """The same of the reference, resampled to where the model and any `field` put that window."""
        model, reference = self.alignment.model, self.pair.level(self.factor)[0]
        field = None if field is None or field.rigid else field
        step = 2 if model.relief or (field and field.lines.any()) else 4
        if field is None and model.order == 1 and not model.relief:
            step = max(window_shape(window))  # an affine map needs only the corners
        rows, cols = (np.arange(axis.start, axis.stop + step, step) + 0.5 for axis in window)
        points = mesh(cols, rows) * self.factor
        nodes = (model.to_reference(points, self.pair.terrain) + (field.at_mesh(points) if field else 0)) / self.factor
        source = clipped(window_around(nodes, 4), reference.shape)
        if min(window_shape(source)) == 0:
            return np.full(window_shape(window), np.nan, np.float32)
        pixels = _preprocessed(reference, source, self.alignment.comparison.reference)
        return warp(pixels, nodes - window_origin(source), step, window_shape(window), "cubic6")


def _preprocessed(image: Image, window: Window, preprocessing: Preprocessing) -> np.ndarray:
    pixels = preprocessing.pointwise(read_window(image, grown(window, 1)))
    shade(pixels, preprocessing.filters())
    return np.ascontiguousarray(pixels[1:-1, 1:-1])
