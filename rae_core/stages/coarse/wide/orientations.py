"""Edge directions measured at a fine scale and averaged over coarse cells.

With g the complex gradient, g² / (|g|² + ε²) is the same for an edge of either contrast. Its mean over a
cell keeps the direction of streets, furrows and roofs that a shrunken image has lost, so 40 cells a side
tell a map from a photograph of other ground.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, factor_for
from rae_core.imaging.features import gradient_features, shade
from rae_core.imaging.filters import box, convolved, gaussian
from rae_core.imaging.image import WorkingImage, decimate
from rae_core.imaging.similarity import FILTER_REACH, Preprocessing
from rae_core.imaging.sliding import zero_filled
from rae_core.model.pair import Pair
from rae_core.stages.coarse.constants import WIDE
from rae_core.util.jit import kernel
from rae_core.util.threads import in_threads


@dataclass(frozen=True)
class Orientations:
    """`planes` (3, rows, cols) holds the real part, the imaginary part and the validity, zero where invalid.

    Each sample spans `spacing` working pixels of an image of `shape`.
    """

    planes: np.ndarray
    spacing: int
    shape: Shape
    _pooled: dict[int, tuple[np.ndarray, int]] = field(default_factory=dict)

    @classmethod
    def of(cls, image: WorkingImage, level: np.ndarray, spacing: int, shaded: bool) -> "Orientations":
        """From the gradients of a `level`, and of the next. `shaded` heights are lit from every side in turn."""
        lights = WIDE.lights if shaded and image.kind == "dem" else (None,)
        preprocessings = [Preprocessing.of(image.kind, image.level, WIDE.blur, light) for light in lights]
        pixels = preprocessings[0].pointwise(np.asarray(level, np.float32))
        fine, coarse = (
            np.mean([_squared_gradients(copy, each) for each in preprocessings], axis=0)
            for copy in (pixels, decimate(pixels, 2))
        )
        coarse = zero_filled(coarse).repeat(2, axis=1).repeat(2, axis=2)[:, : len(pixels), : pixels.shape[1]]
        planes = np.concatenate(
            [zero_filled(fine + WIDE.coarse_weight * coarse), np.isfinite(fine[:1])], dtype=np.float32
        )
        return cls(planes, spacing, image.shape)

    @property
    def centre(self) -> np.ndarray:
        return np.array(self.shape[::-1]) / 2

    @cached_property
    def side(self) -> float:
        """Of a square as large as the valid ground, in working pixels."""
        return math.sqrt(self.planes[2].sum()) * self.spacing

    def draw(self, maps: np.ndarray, cell: float, shape: Shape) -> np.ndarray:
        """Complex copies (n, rows, cols), band-passed for cells of `cell` working pixels, and zero outside.

        `maps` (n, 2, 3) take a copy's (col, row) index to working pixels. Directions turn with the copy.
        """
        values, spacing = self._band_passed(cell)
        out = np.zeros((len(maps), *shape), np.complex64)
        draw_turned(values, maps / spacing, out)
        return out

    def _band_passed(self, cell: float) -> tuple[np.ndarray, int]:
        step = round(3 * math.log2(cell / self.spacing))  # thirds of an octave
        if step not in self._pooled:
            factor = 2 ** max(step // 3 - 1, 0)
            width = 2 ** (step / 3) / factor
            planes = zero_filled(np.array([decimate(plane, factor) for plane in self.planes]))
            broad = np.array([convolved(plane, box(2 * round(WIDE.high_pass * width) + 1)) for plane in planes])
            detail = planes[:2] - planes[2] * broad[:2] / np.maximum(broad[2], 1e-3)
            low_pass = gaussian(WIDE.low_pass * width, round(4 * WIDE.low_pass * width))
            real, imaginary = (convolved(plane, low_pass) for plane in detail)
            # Evening out the energy keeps the few strong edges of a cloud or a coast from drowning the rest.
            energy = real**2 + imaginary**2
            typical = (np.sqrt(energy).sum() / max(planes[2].sum(), 1)) ** 2 + 1e-12
            local = ndimage.uniform_filter(energy, 2 * round(WIDE.even_energy * width) + 1)
            values = (real + 1j * imaginary) * (1 / np.sqrt(np.maximum(local, 0) + typical))
            self._pooled[step] = values.astype(np.complex64), factor * self.spacing
        return self._pooled[step]


def orientations_of(pair: Pair) -> tuple[Orientations, Orientations]:
    """At one spacing: a power of two that leaves the smaller image enough pixels and the larger not too many."""
    smaller, larger = sorted(math.prod(image.shape) for image in pair.images)
    spacing = max(factor_for(smaller, WIDE.most_samples[0] ** 2), factor_for(larger, WIDE.most_samples[1] ** 2))
    return orientations_at(pair, spacing)


def orientations_at(pair: Pair, spacing: int) -> tuple[Orientations, Orientations]:
    """The reference's and the template's, from the pair's level `spacing`."""
    levels = zip(pair.images, pair.level(spacing), strict=True)
    reference, template = in_threads(lambda each: Orientations.of(each[0], each[1][:, :], spacing, pair.shaded), levels)
    return reference, template


def cell_map(to_image: affine.Map, origin: np.ndarray, cell: float) -> np.ndarray:
    """(2, 3) for `draw`: cells of a canvas whose first lies at `origin`, and then `to_image`."""
    return (affine.matrix(to_image) @ [[cell, 0, origin[0]], [0, cell, origin[1]], [0, 0, 1]])[:2]


def _squared_gradients(pixels: np.ndarray, preprocessing: Preprocessing) -> np.ndarray:
    padded = np.pad(pixels, FILTER_REACH, constant_values=np.nan)
    shade(padded, preprocessing.filters())
    return gradient_features(padded, preprocessing.filters(), 2)


@kernel
def draw_turned(values: np.ndarray, maps: np.ndarray, out: np.ndarray) -> None:
    """Bilinear samples of doubled directions. A turn by a multiplies them by exp(2ia); a mirror conjugates them."""
    rows, cols = values.shape
    for n in range(len(maps)):
        (a, b, left), (c, d, top) = maps[n, 0], maps[n, 1]
        mirrored = a * d < b * c
        turn = complex(a - d, c + b) if mirrored else complex(a + d, c - b)
        back = np.complex64((turn.conjugate() / abs(turn)) ** 2)
        for row in range(out.shape[1]):
            for col in range(out.shape[2]):
                x, y = a * col + b * row + left - 0.5, c * col + d * row + top - 0.5
                if 0 <= x < cols - 1 and 0 <= y < rows - 1:
                    i, j = int(y), int(x)
                    across, down = np.float32(x - j), np.float32(y - i)
                    upper = values[i, j] + across * (values[i, j + 1] - values[i, j])
                    lower = values[i + 1, j] + across * (values[i + 1, j + 1] - values[i + 1, j])
                    value = (upper + down * (lower - upper)) * back
                    out[n, row, col] = value.conjugate() if mirrored else value
