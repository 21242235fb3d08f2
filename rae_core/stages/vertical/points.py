"""A DEM at scattered points: its heights there, and the search for the shift at which it fits theirs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from rae_core.geometry.grid import window_around, window_origin
from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.differences import Dem, Derivatives
from rae_core.stages.vertical.variogram import z_order
from rae_core.util.robust import MAD_TO_SIGMA, row_medians

_TILE = 1024


@dataclass(frozen=True)
class ShiftSearch:
    """The DEM fits the points best at `offset` (col, row) pixels from where they claim to be.

    `rivals` counts the other places that fit about as well, and `is_open` says that such fits reach the search's edge.
    """

    offset: np.ndarray
    rivals: int
    is_open: bool


def heights_at(dem: Dem, pixels: np.ndarray) -> tuple[np.ndarray, Derivatives]:
    """By cubic convolution at (n, 2) pixels of the file: heights (n,), and their derivatives (n, 2).

    The derivatives are central differences, whose noise is independent of that of the height between them.
    """
    before = np.floor(pixels - 0.5)
    patches = _patches(dem, before.astype(int), np.arange(-2, 4))
    across, down = (_cubic_weights(fraction) for fraction in (pixels - 0.5 - before).T)
    rows = np.einsum("nrct,nt->nrc", sliding_window_view(patches, 4, axis=1), down)
    around = np.einsum("nrct,nt->nrc", sliding_window_view(rows, 4, axis=2), across)
    slopes, bends = Derivatives.of(around)
    return around[:, 1, 1], Derivatives(slopes[:, 0, 0], bends[:, 0, 0])


def _cubic_weights(fraction: np.ndarray) -> np.ndarray:
    """(n, 4): Keys' kernel, for the pixels from one before the point to two after it."""
    powers = fraction[:, None] ** np.arange(4)
    return powers @ np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2


def _patches(dem: Dem, centres: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(n, k, k): the heights at `offsets` (k,) down and across from whole pixels (n, 2). A tile is read at a time."""
    patches = np.empty((len(centres), len(offsets), len(offsets)), np.float32)
    tile = (centres // _TILE) @ [1, 2**20]
    order = np.argsort(tile)
    for members in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
        window = window_around(centres[members], np.abs(offsets).max() + 1)
        cols, rows = (centres[members] - window_origin(window)).T[..., None] + offsets
        patches[members] = dem.padded(window)[rows[:, :, None], cols[:, None]]
    return patches


def search_shift(dem: Dem, pixels: np.ndarray, heights: np.ndarray, reach: float) -> ShiftSearch | None:
    """For the least NMAD within `reach` pixels; None if too few of the points ever lie on the DEM.

    The points claim to lie at `pixels` (n, 2). A wide search steps over pixels, and is repeated around its best place.
    """
    whole = np.floor(pixels).astype(int)
    order = z_order(whole - whole.min(axis=0))
    chosen = order[:: math.ceil(len(order) / VERTICAL.search_points)]
    stride = math.ceil(reach / VERTICAL.search_steps)
    offsets = stride * np.arange(-math.ceil(reach / stride), math.ceil(reach / stride) + 1)
    differences = np.moveaxis(_patches(dem, whole[chosen], offsets), 0, -1) - heights[chosen].astype(np.float32)
    counts = np.isfinite(differences).sum(axis=-1)
    if counts.max() < VERTICAL.fewest_points:
        return None
    differences -= row_medians(differences)[..., None]
    spreads = MAD_TO_SIGMA * row_medians(np.abs(differences)) + VERTICAL.least_spread
    spreads[counts < max(counts.max() / 2, VERTICAL.fewest_points)] = np.inf
    best = np.unravel_index(np.argmin(spreads), spreads.shape)

    margin = VERTICAL.rival_sigmas / math.sqrt(_independent(differences[best] / spreads[best]))
    plausible = spreads <= spreads[best] * (1 + margin)
    places = ndimage.label(ndimage.binary_dilation(plausible, np.ones((5, 5))))[1]
    offset = offsets[list(best[::-1])].astype(float)
    if stride > 1 and (finer := search_shift(dem, pixels + offset, heights, 2 * stride)):
        offset += finer.offset
    return ShiftSearch(offset, places - 1, bool(plausible.sum() > plausible[1:-1, 1:-1].sum()))


def _independent(standardised: np.ndarray) -> float:
    """How many independent values a spread of these rests on, from the correlation of each with the next."""
    values = np.clip(standardised[np.isfinite(standardised)], -2, 2)
    correlation = float(values[1:] @ values[:-1]) / max(float(values @ values), 1.0)
    return max(len(values) * (1 - correlation**2) / (1 + correlation**2), 1.0)
