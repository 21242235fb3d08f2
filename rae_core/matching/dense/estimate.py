"""One pass of the field: measuring tiles of the template, and fitting the field to all of them."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rae_core.geometry.grid import Shape, Window, mesh, tiles, window_shape
from rae_core.matching.dense.constants import FIELD
from rae_core.matching.dense.evidence import Evidence, in_basis, per_axis, solved, times
from rae_core.matching.dense.gauss_newton import gauss_newton
from rae_core.matching.dense.kriging import Posterior, krige
from rae_core.matching.dense.lines import fit_lines
from rae_core.matching.dense.overlay import CELL, Overlay
from rae_core.matching.dense.passes import Pass
from rae_core.matching.dense.search import search
from rae_core.matching.dense.splines import collapse, local_mean, pyramid, smoothed
from rae_core.matching.fragments.cutting import ImagePair
from rae_core.model.field import Field, FieldEstimate
from rae_core.util.robust import ramp
from rae_core.util.threads import in_threads

_TILE = 512


def measure(overlay: Overlay, field: Field, step: Pass, shard: int = 0, shards: int = 1) -> Evidence:
    """Shard `shard` of the rows of tiles. The tiles do not depend on the shards, and so neither does any result."""
    rows, cols = overlay.cells
    bands = shard_of_bands((rows * CELL, cols * CELL), (_TILE, _TILE), shard, shards)

    def in_tile(window: Window) -> Evidence:
        if not overlay.meets(window):
            return Evidence.none(*(side // CELL for side in window_shape(window)))
        if step.reach:
            return search(overlay, field, window, step.reach)
        return gauss_newton(overlay, field, window, step.blur)

    found = in_threads(in_tile, itertools.chain(*bands))
    joined = [Evidence.join(list(itertools.islice(found, len(band))), -1) for band in bands]
    return Evidence.join([Evidence.none(0, cols), *joined], -2)


def shard_of_bands(shape: Shape, tile: Shape, shard: int, shards: int) -> list[list[Window]]:
    """The rows of tiles of an image that belong to one shard."""
    bands = [list(band) for _, band in itertools.groupby(tiles(shape, tile), lambda window: window[0])]
    return bands[len(bands) * shard // shards : len(bands) * (shard + 1) // shards]


def fit_field(overlay: Overlay, previous: FieldEstimate, shards: Sequence[Evidence], step: Pass) -> FieldEstimate:
    """The field that best explains what the `shards` measured around the `previous` one."""
    evidence = Evidence.join(shards, -2)
    present = on_level(previous, overlay)
    to_level = np.linalg.inv(overlay.to_working())
    equations = in_basis(evidence.cells, to_level)
    lines, swaying = present.field.lines, np.zeros(1)
    if step.factor == 1 and not step.reach:
        lines, swaying = _refitted_lines(in_basis(evidence.strips, to_level), lines, equations)
    if step.reach:  # what only a coarser level could match must not be lost
        equations[:3:2] += FIELD.inherited * present.information
    confirmed = np.maximum(evidence.confirmed, present.confirmed) if step.reach else evidence.confirmed
    present = replace(present, overlap=evidence.overlap, confirmed=confirmed)
    weight = (equations[0] + equations[2]) / 2
    if np.count_nonzero(weight) < FIELD.fewest_cells:
        return present

    # The equations are for a step. Kriging needs them for the whole displacement, less that of each piece.
    equations[3:] += times(equations[:3], np.moveaxis(present.field.displacement, -1, 0).astype(float))
    offsets = _piece_means(equations, present.pieces)
    equations[3:] -= times(equations[:3], offsets)
    axes = _principal_axes(local_mean(solved(equations), weight, 4), weight)
    posterior = krige(in_basis(equations, axes), overlay.spacing, 1.0 if step.reach else None)

    mean, variance = _beyond_false_displacement(posterior, axes)
    displacement = mean + offsets
    variance += FIELD.doubt * _unconfirmed_variation(displacement, evidence.confirmed) + present.seams + swaying
    cells = np.moveaxis(displacement, 0, -1).astype(np.float32)
    field = Field(overlay.spacing, cells, variance.astype(np.float32), lines)
    return replace(present, field=field, information=(weight / posterior.noise).astype(np.float32))


def _beyond_false_displacement(posterior: Posterior, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior's mean (2, rows, cols) along the image's axes, and its variance (rows, cols) per axis.

    Where the mean stays near the size of false displacement, it is dropped and counted as error.
    """
    mean = np.tensordot(axes, posterior.mean, 1)
    size = _largest_nearby(np.hypot(*local_mean(mean, np.ones(mean.shape[1:]), 2)))
    kept = ramp(size / (posterior.error + FIELD.least_motion), FIELD.kept_sizes)
    variance = per_axis(posterior.variance) * (FIELD.dropped_variance + (1 - FIELD.dropped_variance) * kept)
    variance += FIELD.dropped_share * np.mean((mean * (1 - kept)) ** 2, axis=0)
    return mean * kept, variance


def after_passes(pair: ImagePair, estimate: FieldEstimate, steps: Sequence[Pass]) -> FieldEstimate:
    """Several passes in one go."""
    for step in steps:
        overlay = Overlay.at(pair, step.factor)
        estimate = fit_field(overlay, estimate, [measure(overlay, estimate.field, step)], step)
    return estimate


def on_level(estimate: FieldEstimate, overlay: Overlay) -> FieldEstimate:
    """The same estimate on the cells of another level. Seams stay sharp."""
    field = estimate.field
    if field.spacing == overlay.spacing:
        return estimate
    nodes = (mesh(*map(np.arange, overlay.cells[::-1])) + 0.5) * overlay.spacing
    pieces = field.nearest(estimate.pieces, nodes)
    displacement = (field.nearest if pieces.any() else field.on_mesh)(field.displacement, nodes)
    layers = field.variance, estimate.information, estimate.overlap, estimate.confirmed, estimate.seams
    variance, information, overlap, confirmed, seams = (
        field.on_mesh(layer, nodes).astype(np.float32) for layer in layers
    )
    finer = Field(overlay.spacing, displacement.astype(np.float32), variance, field.lines)
    return FieldEstimate(finer, information, overlap, confirmed, pieces, seams)


def _refitted_lines(strips: np.ndarray, lines: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """New line shifts (rows, 2), and their variance for each row of cells (cell rows, 1).

    What they explain is taken out of the equations of the `cells`, in place.
    """
    rows = strips[:, : len(lines)]
    rows[3:] += times(rows[:3], lines.T[:, :, None])
    found, variance = fit_lines(rows)
    by_row = np.pad(np.column_stack([found - lines, variance]), ((0, strips.shape[1] - len(lines)), (0, 0)), "edge")
    by_cell = by_row.reshape(-1, CELL, 3).mean(axis=1).T[:, :, None]
    cells[3:] -= times(cells[:3], by_cell[:2])
    return found, by_cell[2]


def _piece_means(equations: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """(2, rows, cols): the weighted mean displacement of each cell's piece; zero without a mosaic."""
    if not pieces.any():
        return np.zeros((2, *pieces.shape))
    return solved(np.array([np.bincount(pieces.ravel(), term.ravel()) for term in equations]))[:, pieces]


def _principal_axes(displacement: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(2, 2) whose columns are those of a displacement (2, rows, cols) less its affine part.

    Relief and landslides move the ground along one direction. Across it the field then fits as rigid.
    """
    rows, cols = np.nonzero(weight)
    root = np.sqrt(np.minimum(weight[rows, cols], np.median(weight[rows, cols])))[:, None]
    design, values = np.column_stack([rows, cols, np.ones(len(rows))]) * root, displacement[:, rows, cols].T * root
    rest = values - design @ np.linalg.lstsq(design, values)[0]
    return np.linalg.eigh(rest.T @ rest)[1]


def _unconfirmed_variation(displacement: np.ndarray, confirmed: np.ndarray) -> np.ndarray:
    """(rows, cols), per axis: how much a displacement (2, rows, cols) varies across each gap in the evidence.

    Across a gap the field is interpolated, and looks smoother than the ground is: an unmatched mountain beside
    displaced foothills. So at every scale a gap gets the variation nearby, and at least that of confirmed ground.
    """
    levels = pyramid(np.array([np.ones(confirmed.shape), confirmed, np.mean(displacement**2, axis=0), *displacement]))
    parts = []
    for level in levels[:-2]:
        area, share, square, *mean = smoothed(level, 3)
        share = share / area
        varying = np.maximum(square / area - np.mean((mean / area) ** 2, axis=0), 0)
        typical = np.sum(varying * share) / (share.sum() + 1e-12)
        in_gap = np.clip(1 - 2 * share, 0, 1) ** 2  # none if half of the surroundings are confirmed
        parts.append((np.maximum(varying, typical) * in_gap)[None])
    return collapse(parts)[0] if parts else np.zeros(confirmed.shape)


def _largest_nearby(values: np.ndarray, passes: int = 24) -> np.ndarray:
    """A smooth maximum over about ten cells each way."""
    return local_mean(values[None] ** 8, np.ones(values.shape), passes)[0] ** (1 / 8)
