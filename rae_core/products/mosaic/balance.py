"""A gain and an offset for each scene and band, by which the overlaps of a mosaic agree (Brown and Lowe, 2007)."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from rae_core.geometry.grid import relative
from rae_core.geometry.windows import intersection
from rae_core.products.mosaic.constants import MOSAIC
from rae_core.products.mosaic.seams import Overview


def balance(overviews: Sequence[Overview], band: int) -> tuple[np.ndarray, np.ndarray]:
    """The gains (n,) and the offsets (n,) of a band, from 0. The scenes that show keep their brightness on average.

    A gain equalises the contrast between neighbouring cells, which vignetting and haze hardly touch.
    """
    shows = np.array([each.weight.any() for each in overviews])
    pairs, weights, contrasts, levels = [], [], [], []
    for pair, both in _overlaps(overviews, shows, band):
        steps = np.hstack([np.abs(np.diff(both, axis=axis)).reshape(2, -1) for axis in (1, 2)])
        steps = steps[:, np.all(steps > 0, axis=0)]
        if steps.shape[1] >= MOSAIC.least_overlap:
            pairs.append(pair)
            weights.append(steps.shape[1] * (1 if shows[list(pair)].all() else MOSAIC.hidden_weight))
            contrasts.append(np.median(np.log(steps[0] / steps[1])))
            levels.append(np.nanmedian(both, axis=(1, 2)))
    if not pairs:
        return np.ones(len(shows)), np.zeros(len(shows))

    ends = np.array(pairs)
    gains = np.exp(_differences_undone(ends, np.array(contrasts), np.array(weights), shows))
    scaled = gains[ends] * levels
    offsets = _differences_undone(ends, scaled[:, 0] - scaled[:, 1], np.array(weights), shows)
    return gains, offsets + np.average(np.mean(levels - scaled - offsets[ends], axis=1), weights=weights)


def _overlaps(
    overviews: Sequence[Overview], shows: np.ndarray, band: int
) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    """Each pair of which one scene `shows`, with their means (2, rows, cols) where both have data; else NaN."""
    boxes = np.array(
        [[[axis.start for axis in each.window], [axis.stop for axis in each.window]] for each in overviews]
    )
    for first in np.flatnonzero(shows).tolist():
        meets = np.all((boxes[:, 0] < boxes[first, 1]) & (boxes[first, 0] < boxes[:, 1]), axis=1)
        for second in np.flatnonzero(meets & (~shows | (np.arange(len(shows)) > first))).tolist():
            ends = overviews[first], overviews[second]
            common = intersection(ends[0].window, ends[1].window)
            both = np.array([each.means[band][relative(common, each.window)] for each in ends], float)
            yield (first, second), np.where(np.isfinite(both).all(axis=0), both, np.nan)


def _differences_undone(ends: np.ndarray, excess: np.ndarray, weights: np.ndarray, held: np.ndarray) -> np.ndarray:
    """x (n,) with x_second − x_first ≈ `excess` (pairs,) for the `ends` (pairs, 2). The `held` ones average zero."""
    rows = np.arange(len(ends)).repeat(2)
    design = sparse.csr_array((np.tile([-1.0, 1.0], len(ends)), (rows, ends.ravel())), (len(ends), len(held)))
    weighted = design.T.multiply(weights)
    return np.asarray(
        spsolve((weighted @ design + sparse.diags(np.where(held, 1e-3, 1e-9))).tocsc(), weighted @ excess)
    )
