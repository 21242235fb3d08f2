"""Samples in square cells. Change and the errors of DEMs come in patches, so they are judged cell by cell."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rae_core.stages.vertical.constants import VERTICAL


@dataclass(frozen=True)
class Cells:
    """`label` (n,) is the number of each sample's cell, and `places` (cells, 2) the (row, col) of each cell."""

    label: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, indices: np.ndarray) -> "Cells":
        """The smallest cells that hold samples at (row, col) `indices` (n, 2) and are not too many."""
        side = max(VERTICAL.smallest_cell, math.ceil(math.sqrt(len(indices) / VERTICAL.most_cells)))
        while True:
            rows, cols = (indices // side).T
            width = int(cols.max()) + 1
            numbers, label = np.unique(rows * width + cols, return_inverse=True)
            if len(numbers) <= VERTICAL.most_cells:
                return cls(label, np.column_stack(np.divmod(numbers, width)))
            side = math.ceil(side * math.sqrt(len(numbers) / VERTICAL.most_cells))  # thin ground fills few of each

    def totals(self, values: np.ndarray) -> np.ndarray:
        """(cells,) from (n,)."""
        return np.bincount(self.label, values, len(self.places))

    def medians(self, values: np.ndarray) -> np.ndarray:
        """(cells,) from (n,)."""
        return np.asarray(ndimage.median(values, self.label, np.arange(len(self.places))))

    def means(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """(cells, k) from (n, k), with a `weight` (n,) for each sample. Cells without weight are left out."""
        totals = self.totals(weight)
        sums = np.column_stack([self.totals(weight * column) for column in values.T])
        return sums[totals > 0] / totals[totals > 0, None]

    def beside_patches(self, marked: np.ndarray) -> np.ndarray:
        """(cells,): which cells lie in or beside a patch of at least 2 × 2 `marked` ones."""
        picture = np.zeros(self.places.max(axis=0) + 1, bool)
        picture[*self.places.T] = marked
        patches = ndimage.binary_opening(picture, np.ones((2, 2)))
        return np.asarray(ndimage.binary_dilation(patches, np.ones((3, 3)))[*self.places.T])
