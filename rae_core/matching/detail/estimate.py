"""The last pass over the whole overlap: measuring its tiles, and joining them into the final field."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, Window, grown, mesh, tiles
from rae_core.imaging.image import decimate
from rae_core.matching.dense.estimate import shard_of_bands
from rae_core.matching.dense.overlay import Overlay
from rae_core.matching.detail.constants import DETAIL
from rae_core.matching.detail.doubt import gap_doubt, hidden_doubt, step_doubt
from rae_core.matching.detail.features import band_features
from rae_core.matching.detail.sums import CELL, Layers
from rae_core.matching.detail.tile import measure_tile
from rae_core.model.field import Field, FieldEstimate
from rae_core.util.threads import in_threads


@dataclass(frozen=True)
class Detail:
    """What the last pass measures in some rows of cells, in reference working pixels.

    `displacement` (rows, cols, 2) is what it adds to the pooled field. `evidence` (rows, cols, 4) holds the variance
    per axis of the sum, the variance of the detail that may stay hidden, how far a cell's own pixels verify it, and
    how far it is confirmed in all.
    """

    displacement: np.ndarray
    evidence: np.ndarray


def measure_detail(overlay: Overlay, pooled: FieldEstimate, reach: float, shard: int = 0, shards: int = 1) -> Detail:
    """Shard `shard` of the rows of tiles, searched within `reach` working pixels of the `pooled` field."""
    rows, cols = (CELL * count for count in _cells(overlay))
    size = _tile_side(rows), _tile_side(cols)
    bands = shard_of_bands((rows, cols), size, shard, shards)
    found = in_threads(lambda window: _in_tile(overlay, pooled, window, reach), itertools.chain(*bands))
    joined = [np.concatenate(list(itertools.islice(found, len(band))), axis=1) for band in bands]
    layers = np.concatenate([np.zeros((0, cols // CELL, 6), np.float32), *joined])
    return Detail(layers[..., :2], layers[..., 2:])


def with_detail(overlay: Overlay, pooled: FieldEstimate, shards: Sequence[Detail]) -> FieldEstimate:
    """The final field. It keeps the pooled one's larger cells, unless some ground was followed in small ones."""
    change = np.concatenate([shard.displacement for shard in shards])
    variance, hidden, own, confirmed = (
        np.concatenate([shard.evidence[..., layer] for shard in shards]) for layer in range(4)
    )
    field, spacing = pooled.field, CELL * overlay.factor
    displacement = change if field.rigid else _on_small_cells(field, field.displacement, spacing, own.shape) + change
    motion = np.hypot(change[..., 0], change[..., 1])
    motion[motion <= DETAIL.moved * overlay.factor] = 0
    if change.any():
        variance += step_doubt(displacement, motion > 0)
    if displacement.any():
        variance += gap_doubt(displacement, own)
    if displacement.any() or field.lines.any():
        rows = np.minimum(np.arange(len(own)) * spacing + spacing // 2, len(field.lines) - 1)
        variance += hidden_doubt(displacement + field.lines[rows, None].astype(np.float32), hidden)

    if not change.any():
        variance, confirmed = (_on_large_cells(layer, field, spacing) for layer in (variance, confirmed))
        return replace(pooled, field=replace(field, variance=variance), confirmed=confirmed)
    information, overlap, seams, pieces = (
        _on_small_cells(field, layer, spacing, own.shape, nearest=True)
        for layer in (pooled.information, pooled.overlap, pooled.seams, pooled.pieces)
    )
    fine = Field(spacing, displacement, variance, field.lines)
    return FieldEstimate(fine, information, overlap, confirmed, pieces, seams)


def _cells(overlay: Overlay) -> Shape:
    return math.ceil(overlay.shape[0] / CELL), math.ceil(overlay.shape[1] / CELL)


def _tile_side(side: int) -> int:
    """Equal tiles, so that none is too small to show what is typical."""
    return CELL * math.ceil(side / math.ceil(side / DETAIL.tile) / CELL)


def _in_tile(overlay: Overlay, pooled: FieldEstimate, inner: Window, reach: float) -> np.ndarray:
    """(rows, cols, 6): the `displacement` and the `evidence` of `Detail`."""
    window, field, factor = grown(inner, DETAIL.halo), pooled.field, overlay.factor
    rows, cols = (np.arange(axis.start, axis.stop, CELL) + CELL / 2 for axis in window)
    nodes = mesh(cols, rows) * factor
    layers = np.zeros((*nodes.shape[:2], 6), np.float32)
    change, (variance, hidden, own, confirmed) = layers[..., :2], np.moveaxis(layers[..., 2:], -1, 0)
    variance[:], own[:], confirmed[:] = field.on_mesh(field.variance, nodes), 1, field.on_mesh(pooled.confirmed, nodes)
    halo = DETAIL.halo // CELL
    if not overlay.meets(inner):
        return layers[halo:-halo, halo:-halo]

    model, terrain = overlay.pair.model, overlay.pair.terrain
    placed = model.to_reference(nodes, terrain) + field.at_mesh(nodes)
    # On rigid ground the lags are rounding noise, whose sign must not decide which pixels a cell is searched in.
    lags = np.nan_to_num((model.to_template(placed, terrain) - nodes) / factor).round(6).astype(np.float32)
    template = band_features(overlay.template_pixels(window))

    def layers_with(beyond: int) -> Layers:
        margin = beyond + math.ceil(np.abs(lags).max())
        return Layers(template, band_features(overlay.reference_pixels(grown(window, margin))), margin)

    if found := measure_tile(layers_with, lags, confirmed, math.ceil(reach / factor)):
        squared_pixel = affine.pixel_size(overlay.to_working()) ** 2
        followed = found.followed > 0
        moved = model.to_reference(nodes[followed] + factor * found.lags[followed], terrain) - placed[followed]
        change[followed] = found.followed[followed, None] * moved
        variance += found.rival * squared_pixel
        variance += found.followed * (found.variance * squared_pixel - variance)
        hidden[:] = (1 - found.followed) * found.hidden * squared_pixel
        own[:] = found.own
        confirmed[:] = found.own * np.maximum(confirmed, found.followed)
    return layers[halo:-halo, halo:-halo]


def _on_small_cells(field: Field, values: np.ndarray, spacing: int, shape: Shape, nearest: bool = False) -> np.ndarray:
    """`values` of the field's cells, on those of `spacing`. A band at a time, since all their nodes would be large."""
    out = np.empty((*shape, *values.shape[2:]), values.dtype if nearest else np.float32)
    for rows, cols in tiles(shape, (DETAIL.tile // 4, shape[1])):
        nodes = (mesh(np.arange(cols.stop), np.arange(rows.start, rows.stop)) + 0.5) * spacing
        out[rows] = field.nearest(values, nodes) if nearest else field.on_mesh(values, nodes)
    return out


def _on_large_cells(values: np.ndarray, field: Field, spacing: int) -> np.ndarray:
    """The means over the field's cells of `values` (rows, cols) on those of `spacing`."""
    count, (rows, cols) = field.spacing // spacing, field.variance.shape
    missing = (0, rows * count - values.shape[0]), (0, cols * count - values.shape[1])
    return decimate(np.pad(values, missing, "edge"), count)
