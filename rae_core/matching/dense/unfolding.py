"""Keeping a field one-to-one."""

from dataclasses import replace

import numpy as np

from rae_core.matching.dense.constants import FIELD
from rae_core.matching.dense.splines import local_mean
from rae_core.model.field import Field


def unfolded(field: Field, linear: np.ndarray) -> Field:
    """The field, smoothed wherever it would fold a map with the (2, 2) `linear` part. What that moves counts as error.

    Two pieces of a mosaic that overlap on the ground cannot both be followed to their seam.
    """
    before = np.moveaxis(field.displacement, -1, 0).astype(float)
    after, everywhere = before, np.ones(before.shape[1:])
    region, passes = np.zeros(before.shape[1:], bool), 0
    while (folds := _folds(np.tensordot(np.linalg.inv(linear), after, 1) / field.spacing)).any():
        passes += 1
        region |= local_mean(folds[None], everywhere, 1 + passes // 20)[0] > 0
        after = np.where(region, local_mean(after, everywhere, 1), after)
    variance = field.variance + np.mean((after - before) ** 2, axis=0)
    return replace(
        field, displacement=np.moveaxis(after, 0, -1).astype(np.float32), variance=variance.astype(np.float32)
    )


def _folds(cells: np.ndarray) -> np.ndarray:
    """Nodes beside a small Jacobian determinant, for a displacement (2, rows, cols) in cells.

    That of a bilinear patch is least at one of its corners.
    """
    across = np.diff(cells, axis=2) + np.reshape([1, 0], (2, 1, 1))
    down = np.diff(cells, axis=1) + np.reshape([0, 1], (2, 1, 1))
    folds = np.zeros(cells.shape[1:], bool)
    for rows in (slice(-1), slice(1, None)):
        for cols in (slice(-1), slice(1, None)):
            (a, c), (b, d) = across[:, rows], down[:, :, cols]
            folds[rows, cols] |= (a * d - b * c < FIELD.least_determinant) | (
                np.minimum(a, d) < FIELD.least_determinant
            )
    return folds
