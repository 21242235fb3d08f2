"""Both images on one coarse grid under a proposed alignment, for the gate's questions."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, mesh
from rae_core.imaging.image import WorkingImage
from rae_core.stages.coarse.constants import GATE
from rae_core.stages.coarse.locate import CoarsePeak
from rae_core.stages.coarse.scene import Scene
from rae_core.stages.coarse.wide.climb import overlap_cells
from rae_core.stages.coarse.wide.orientations import Orientations, cell_map


@dataclass(frozen=True)
class Overlaid:
    """Pooled orientations (rows, cols) of the `reference` and the `template`, complex, and zero outside each.

    `transform` takes template to reference working pixels, and `shapes` are the reference's and the template's.
    A cell is `cell` reference pixels wide, and `points` (rows, cols, 2) are the centres of the cells in those pixels.
    The smaller image is `cells` wide.
    """

    reference: np.ndarray
    template: np.ndarray
    points: np.ndarray
    cell: float
    cells: float
    transform: affine.AffineCoefficients
    shapes: tuple[Shape, Shape]

    @classmethod
    def at(cls, scene: Scene, peak: CoarsePeak) -> "Overlaid":
        """From the small copies that the peak holds, so that no pixel is read again."""

        def orientations(image: WorkingImage, copy: np.ndarray) -> Orientations:
            of_copy = Orientations.of(replace(image, pixels=copy), 1, scene.shaded)
            return replace(of_copy, spacing=peak.factor, shape=image.shape)

        reference, template = map(orientations, scene.images, peak.images)
        transform = peak.model.tangent()
        finest = min(reference.side, template.side) / peak.factor / 2  # a cell pools two samples a side at least
        cells = min(GATE.cells, finest)
        origin, cell, (rows, cols) = overlap_cells((reference, template), transform, cells)
        template_cell = cell / affine.pixel_size(affine.linear_part(transform))
        (own,) = reference.draw(cell_map(affine.IDENTITY, origin, cell)[None], cell, (rows, cols))
        (other,) = template.draw(cell_map(affine.invert(transform), origin, cell)[None], template_cell, (rows, cols))
        points = origin + cell * mesh(range(cols), range(rows))
        return cls(own, other, points, cell, cells, transform, (reference.shape, template.shape))


def lags_within(reach: int) -> np.ndarray:
    """(lags, lags), complex: the col + i·row of each value that `summed_products` gives."""
    steps = np.arange(-reach, reach + 1)
    return steps + 1j * steps[:, None]


def summed_products(first: np.ndarray, second: np.ndarray, reach: int) -> np.ndarray:
    """(lags, lags): the real part of Σ first · second* at every lag from −`reach` to `reach`."""
    shape = [fft.next_fast_len(side + reach, real=True) for side in first.shape]
    forward, back = (fft.fft2, fft.ifft2) if np.iscomplexobj(first) else (fft.rfft2, fft.irfft2)
    products = back(forward(first, shape) * forward(second, shape).conj(), shape).real
    steps = np.arange(-reach, reach + 1)
    return products.take(steps, 0, mode="wrap").take(steps, 1, mode="wrap")
