"""Matching only the ground that the user has named as stable."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from rae_core.geometry.grid import Shape, Window, tiles
from rae_core.imaging.image import Image, WorkingImage, coverage_of
from rae_core.matching.fragments.constants import FRAGMENTS


@dataclass(frozen=True)
class StableReference:
    """The reference `image`, which covers only stable ground.

    Its other pixels are invalid, unless the stable ground is too `thin` for a fragment to match without them.
    """

    image: WorkingImage
    thin: bool

    @classmethod
    def of(cls, reference: WorkingImage, stable: Image) -> "StableReference":
        """`stable` lies on the reference's grid, and is finite on stable ground."""
        strips = tiles(reference.shape, (1024, reference.shape[1]))
        share = np.vstack([coverage_of(np.asarray(stable[strip], np.float32)) for strip in strips])
        coverage = np.minimum(reference.coverage, share)
        thin = bool(np.count_nonzero(coverage == 255) < FRAGMENTS.fewest_stable_cells)
        if thin:  # a road fills no cell, so every fragment that touches it counts
            coverage = np.where(ndimage.maximum_filter(share, 3), reference.coverage, 0)
        pixels = reference.pixels if thin else _Masked(reference.pixels, stable)
        return cls(replace(reference, pixels=pixels, coverage=coverage), thin)


@dataclass(frozen=True)
class _Masked:
    """An `Image` that is invalid wherever the `mask` is."""

    image: Image
    mask: Image

    @property
    def shape(self) -> Shape:
        return self.image.shape[0], self.image.shape[1]

    def __getitem__(self, window: Window) -> np.ndarray:
        return np.where(np.isfinite(self.mask[window]), self.image[window], np.float32(np.nan))

    def __setitem__(self, window: Window, values: np.ndarray) -> None:
        raise TypeError("a masked view is read-only")
