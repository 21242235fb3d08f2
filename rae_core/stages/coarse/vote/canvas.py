"""Both images of a pyramid's level on one grid, as the features that a vote correlates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Window, lattice, mesh, window_origin, window_shape
from rae_core.imaging.cues import cues, equalised, high_passed
from rae_core.imaging.features import gradient_features, shade
from rae_core.imaging.filters import convolved, gaussian
from rae_core.imaging.image import read_window
from rae_core.imaging.resample import warp
from rae_core.imaging.similarity import FILTER_REACH, Preprocessing, SimilarityMeasure
from rae_core.model.pair import Pair
from rae_core.model.polynomial_model import Relief
from rae_core.stages.coarse.constants import VOTE


@dataclass(frozen=True)
class Canvas:
    """A window of the reference's level `factor`, onto which `transform` draws the template, to within `shift`.

    `transform` takes template to reference working pixels, and `shift` is in those too.
    """

    pair: Pair
    factor: int
    transform: affine.AffineCoefficients
    shift: float

    @cached_property
    def window(self) -> Window:
        """Within the shift and a margin of the overlap, as far as either image reaches."""
        corners = affine.apply(self.transform, lattice(self.pair.template.shape, 2)) / self.factor
        size = np.array(self._images[0].shape[::-1])
        starts, ends = np.sort([corners.min(axis=0), (0, 0)], 0), np.sort([corners.max(axis=0), size], 0)
        margin = self.shift / self.factor + VOTE.canvas_margin
        left, top = np.floor(np.maximum(starts[1] - margin, starts[0])).astype(int).tolist()
        right, bottom = np.ceil(np.minimum(ends[0] + margin, ends[1])).astype(int).tolist()
        return slice(top, max(bottom, top + 8)), slice(left, max(right, left + 8))

    @property
    def to_working(self) -> affine.AffineCoefficients:
        """From its own pixels to the reference's working pixels."""
        return affine.compose(affine.scaling(self.factor), affine.translation(*window_origin(self.window)))

    @property
    def from_template(self) -> affine.AffineCoefficients:
        """From the template's working pixels to its own."""
        return affine.compose(affine.invert(self.to_working), self.transform)

    def valid(self) -> tuple[np.ndarray, np.ndarray]:
        """(rows, cols) of the reference and of the template."""
        reference, template = self._drawn(*self._images)
        return np.isfinite(reference), np.isfinite(template)

    def features(self, comparison: SimilarityMeasure, relief: Relief | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Complex (channels, rows, cols) of the reference and of the template; zero where invalid."""
        own, other = comparison.reference.pointwise(self._images[0]), comparison.template.pointwise(self._images[1])
        if relief and relief.under == "reference":
            own = self._displaced(own, relief, np.array(relief.lean))
        elif relief:
            other = self._displaced(other, relief, -np.linalg.solve(affine.linear_part(self.transform), relief.lean))
        own, other = self._drawn(own, other)
        powers = comparison.powers
        return _features(own, comparison.reference, powers[0]), _features(other, comparison.template, powers[1])

    @cached_property
    def _images(self) -> tuple[np.ndarray, np.ndarray]:
        reference, template = (np.asarray(image[:, :], np.float32) for image in self.pair.level(self.factor))
        return reference, template

    def _drawn(self, reference: np.ndarray, template: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = window_shape(self.window)
        step = max(shape)  # an affine map needs only the corners
        nodes = affine.apply(affine.invert(self.from_template), mesh([0, step], [0, step]) + 0.5) / self.factor
        return read_window(reference, self.window), warp(template, nodes, step, shape, "cubic6")

    def _displaced(self, image: np.ndarray, relief: Relief, lean: np.ndarray) -> np.ndarray:
        """The image that carries the heights, as a sensor with this lean would see it."""
        assert self.pair.terrain is not None
        pixels = (mesh(np.arange(image.shape[1] + 1), np.arange(image.shape[0] + 1)) + 0.5) * self.factor
        base = pixels - relief.datum * lean
        sources = base + self.pair.terrain.intersect(base, lean)[..., None] * lean
        return warp(image, sources / self.factor, 1, (image.shape[0], image.shape[1]), "cubic6")


def _features(image: np.ndarray, preprocessing: Preprocessing, power: int) -> np.ndarray:
    """Signed gradient directions; or, where contrast may flip, the cues that do not depend on it."""
    padded = np.pad(image, FILTER_REACH, constant_values=np.nan)
    shade(padded, preprocessing.filters())
    if power != 2:
        planes = gradient_features(padded, preprocessing.filters(), power)
        real, imaginary = high_passed(planes, np.isfinite(planes[0]), gaussian(VOTE.signed_high_pass))
        return (real + np.complex64(1j) * imaginary)[None]

    pixels = padded[FILTER_REACH:-FILTER_REACH, FILTER_REACH:-FILTER_REACH]
    planes = np.sum([cues(pixels, width) for width in VOTE.cue_widths], axis=0)
    valid, (narrow, broad) = np.isfinite(planes[0]), map(gaussian, VOTE.cue_band)
    planes = np.array([convolved(plane, narrow) for plane in high_passed(planes, valid, broad)]) * valid
    (real, imaginary), (strength,) = (equalised(part, valid, broad) for part in (planes[:2], planes[2:]))
    return np.array([real + np.complex64(1j) * imaginary, np.float32(VOTE.strength_weight) * strength])
