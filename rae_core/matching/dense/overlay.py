"""The reference drawn on the template's grid, and the features of both, at any level of an image pyramid."""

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
from rae_core.imaging.features import gradient_features, shade
from rae_core.imaging.image import Image, decimate, read_window
from rae_core.imaging.resample import warp
from rae_core.imaging.similarity import FILTER_REACH, Preprocessing
from rae_core.matching.dense.constants import FIELD
from rae_core.matching.fragments.cutting import ImagePair
from rae_core.model.field import Field

CELL = 8  # pixels of a level


@dataclass(frozen=True)
class Overlay:
    """A pair whose images are decimated by `factor`. Its model and any field stay in working pixels."""

    pair: ImagePair
    factor: int = 1

    @property
    def shape(self) -> Shape:
        return self.pair.template.shape[0], self.pair.template.shape[1]

    @property
    def spacing(self) -> int:
        """Working pixels in a cell."""
        return CELL * self.factor

    @classmethod
    def at(cls, pair: ImagePair, factor: int) -> "Overlay":
        """A level that is decimated as it is read."""
        if factor == 1:
            return cls(pair)
        return cls(
            replace(pair, reference=_Decimated(pair.reference, factor), template=_Decimated(pair.template, factor)),
            factor,
        )

    def coarser(self, factor: int) -> "Overlay":
        """A level in memory, whose `factor` is a multiple of this one's."""
        reference, template = (
            decimate(image, factor // self.factor) for image in (self.pair.reference, self.pair.template)
        )
        return Overlay(replace(self.pair, reference=reference, template=template), factor)

    @property
    def cells(self) -> Shape:
        return -(-self.shape[0] // CELL), -(-self.shape[1] // CELL)

    def to_working(self) -> np.ndarray:
        """(2, 2): from a step in this level's template pixels to one in reference working pixels."""
        return affine.linear_part(self.pair.model.tangent()) * self.factor

    def meets(self, window: Window) -> bool:
        """Whether a window of the template holds data, and lies near the reference."""
        corners = (lattice(window_shape(window), 2) + window_origin(window)) * self.factor
        around = window_around(affine.apply(self.pair.model.tangent(), corners) / self.factor, FIELD.reach)
        near = min(window_shape(clipped(around, self.pair.reference.shape))) > 0
        return near and not np.isnan(read_window(self.pair.template, window)).all()

    def template_pixels(self, window: Window) -> np.ndarray:
        """A window of the template as it is matched: radar as its logarithm, and heights shaded. NaN where invalid."""
        preprocessing = self.pair.comparison.template
        if preprocessing.light is not None:  # it is given on the reference's grid
            angle = math.radians(preprocessing.light)
            linear = affine.linear_part(self.pair.model.tangent())
            col, row = np.linalg.solve(linear, [math.sin(angle), -math.cos(angle)])
            preprocessing = replace(preprocessing, light=math.degrees(math.atan2(col, -row)))
        return _preprocessed(self.pair.template, window, preprocessing)

    def reference_pixels(self, window: Window, field: Field | None = None) -> np.ndarray:
        """The same of the reference, resampled to where the model and any `field` put that window."""
        pair = self.pair
        step = 2 if pair.model.relief or (field and field.lines.any()) else 4
        if field is None and pair.model.order == 1 and not pair.model.relief:
            step = max(window_shape(window))  # an affine map needs only the corners
        rows, cols = (np.arange(axis.start, axis.stop + step, step) + 0.5 for axis in window)
        points = mesh(cols, rows) * self.factor
        nodes = (pair.model.to_reference(points, pair.terrain) + (field.at_mesh(points) if field else 0)) / self.factor
        source = clipped(window_around(nodes, 4), pair.reference.shape)
        if min(window_shape(source)) == 0:
            return np.full(window_shape(window), np.nan, np.float32)
        pixels = _preprocessed(pair.reference, source, pair.comparison.reference)
        return warp(pixels, nodes - window_origin(source), step, window_shape(window), "cubic6")

    def template_features(self, window: Window, blur: float) -> np.ndarray:
        """(2, rows, cols): softened gradient directions in a window of the template; NaN where invalid."""
        return _features(self.template_pixels(grown(window, FILTER_REACH)), self.pair.comparison.template, blur)

    def reference_features(self, window: Window, blur: float, field: Field) -> np.ndarray:
        """The same of the reference, where the model and the `field` put that window."""
        pixels = self.reference_pixels(grown(window, FILTER_REACH), field)
        return _features(pixels, self.pair.comparison.reference, blur)


@dataclass(frozen=True)
class _Decimated:
    """An `Image` of block means."""

    image: Image
    factor: int

    @property
    def shape(self) -> Shape:
        return -(-self.image.shape[0] // self.factor), -(-self.image.shape[1] // self.factor)

    def __getitem__(self, window: Window) -> np.ndarray:
        rows, cols = (slice(axis.start * self.factor, axis.stop * self.factor) for axis in window)
        return decimate(self.image[rows, cols], self.factor)

    def __setitem__(self, window: Window, values: np.ndarray) -> None:
        raise TypeError("a decimated view is read-only")


def _preprocessed(image: Image, window: Window, preprocessing: Preprocessing) -> np.ndarray:
    pixels = preprocessing.pointwise(read_window(image, grown(window, 1)))
    shade(pixels, preprocessing.filters())
    return np.ascontiguousarray(pixels[1:-1, 1:-1])


def _features(pixels: np.ndarray, preprocessing: Preprocessing, blur: float) -> np.ndarray:
    radar = preprocessing.log_offset is not None
    filters = replace(preprocessing, blur=max(blur, FIELD.radar_blur) if radar else blur).filters()
    return gradient_features(np.ascontiguousarray(pixels), filters, 1)
