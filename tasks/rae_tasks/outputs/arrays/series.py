"""Correcting a series of images on one grid, each by its own registration: at once, or lazily by dask's chunks."""

import itertools
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rae_core.geometry.grid import Shape, Window, relative, whole, window_shape
from rae_core.products.warping import Corrector, as_type, output_type
from rae_core.raster.write.arrays import ArrayHeader


@dataclass(frozen=True)
class _Block:
    """A `window` of one date's output, made from `part` of the input. `header` describes the block's bands."""

    window: Window
    part: Window
    bands: int
    header: ArrayHeader
    dtype: np.dtype

    def corrected(self, corrector: Corrector, pixels: np.ndarray) -> np.ndarray:
        """(1, bands, rows, cols) from the part's pixels (bands, rows, cols)."""
        values = corrector.from_array(pixels, self.header, self.part, self.window)
        return as_type(values, self.dtype, self.header.nodata)[None]

    def blank(self) -> np.ndarray:
        nothing = np.full((1, self.bands, *window_shape(self.window)), np.nan, np.float32)
        return as_type(nothing, self.dtype, self.header.nodata)


def corrected_series(pixels: Any, header: ArrayHeader, correctors: Sequence[Corrector | None], shape: Shape) -> Any:
    """`pixels` (times, bands, rows, cols) on a grid of `shape`. A date without a corrector has no data.

    A dask array gives another, each chunk of which needs only the chunks under it.
    """
    lowered = any(corrector.heights for corrector in filter(None, correctors))
    dtype = output_type(np.dtype(pixels.dtype), header.nodata, lowered)
    if hasattr(pixels, "dask"):
        return _lazily(pixels, header, correctors, shape, dtype)
    block = _Block(whole(shape), whole(pixels.shape[2:]), pixels.shape[1], header, dtype)
    output = np.empty((*pixels.shape[:2], *shape), dtype)
    for time, corrector in enumerate(correctors):
        output[time] = block.corrected(corrector, pixels[time]) if corrector else block.blank()
    return output


def _lazily(
    pixels: Any, header: ArrayHeader, correctors: Sequence[Corrector | None], shape: Shape, dtype: np.dtype
) -> Any:
    """The graph is written by hand: slicing the input once for each chunk would take quadratic time."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    name = f"rae-warp-{uuid.uuid4().hex}"
    times, bands, rows, cols = (_spans(sizes) for sizes in pixels.chunks)
    same_shape = shape == pixels.shape[2:]
    chunks = pixels.chunks[2:] if same_shape else dask.array.core.normalize_chunks(pixels.chunksize[2:], shape)
    windows = list(itertools.product(*(enumerate(_spans(sizes)) for sizes in chunks)))
    steps = [(number, step) for number, span in enumerate(times) for step in range(span.stop - span.start)]

    graph: dict[Any, Any] = {}
    for time, (corrector, (time_chunk, step)) in enumerate(zip(correctors, steps, strict=True)):
        for band, span in enumerate(bands):
            own_header = replace(header, meanings=header.meanings[span])
            corrector_key = (f"{name}-corrector", time, band)
            graph[corrector_key] = (partial(_for_bands, corrector, span),)
            for (row, output_rows), (col, output_cols) in windows:
                window = output_rows, output_cols
                part = corrector.needed(window) if corrector else whole((0, 0))
                block = _Block(window, part, span.stop - span.start, own_header, dtype)
                if not min(window_shape(part)):
                    graph[name, time, band, row, col] = (block.blank,)
                    continue
                down, across = _touched(rows, part[0]), _touched(cols, part[1])
                keys = [[(pixels.name, time_chunk, band, each, other) for other in across] for each in down]
                spans = [[(rows[each], cols[other]) for other in across] for each in down]
                graph[name, time, band, row, col] = (partial(_from_chunks, block, step, spans), corrector_key, keys)
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[pixels])
    return dask.array.Array(layers, name, ((1,) * len(steps), pixels.chunks[1], *chunks), dtype)


def _spans(sizes: Sequence[int]) -> list[slice]:
    """Where each chunk of an axis lies."""
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


def _touched(spans: list[slice], wanted: slice) -> list[int]:
    return [number for number, span in enumerate(spans) if span.start < wanted.stop and span.stop > wanted.start]


def _for_bands(corrector: Corrector | None, bands: slice) -> Corrector | None:
    """For a chunk that holds only these bands, and counts them from its own first."""
    if corrector is None or corrector.heights is None:
        return corrector
    band = corrector.heights - bands.start
    return replace(corrector, heights=band if 1 <= band <= bands.stop - bands.start else None)


def _from_chunks(
    block: _Block, step: int, spans: list[list[Window]], corrector: Corrector, chunks: list[list[np.ndarray]]
) -> np.ndarray:
    """`chunks` are (times, bands, rows, cols), of which date `step` is wanted. They lie at `spans` in the input."""

    def cut(chunk: np.ndarray, span: Window) -> np.ndarray:
        rows, cols = (slice(max(axis.start, 0), axis.stop) for axis in relative(block.part, span))
        return chunk[step, :, rows, cols]

    pieces = [list(map(cut, *row)) for row in zip(chunks, spans, strict=True)]
    join = np.ma.concatenate if np.ma.isMaskedArray(pieces[0][0]) else np.concatenate
    return block.corrected(corrector, join([join(row, axis=2) for row in pieces], axis=1))
