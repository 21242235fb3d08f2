"""How each band of an export is resampled: codes by the nearest pixel, measurements by a smooth kernel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from rasterio.io import DatasetReader

from rae_core.geometry.grid import Window, clipped
from rae_core.imaging.resample import Method
from rae_core.raster.quality import declares_codes, looks_like_codes, named_like_codes
from rae_core.raster.read import SENTINELS, Band, fills_an_edge
from rae_core.raster.source import Source
from rae_core.raster.warp import Warp
from rae_core.util.names import label

Resampling = Literal["auto"] | Method
_PATCH, _PATCHES = 64, 7  # pixels, and patches along each axis


@dataclass(frozen=True)
class ExportedBand:
    """With `collar`, the band read so that its runs of zeros are left out: those are not blended with the rest."""

    band: Band
    method: Method
    collar: Band | None = None


def exported_bands(dataset: DatasetReader, source: Source, asked: Resampling) -> list[ExportedBand]:
    """`auto` is nearest for codes and complex values, else cubic.

    A kernel that is asked for is not meant for the quality bands of a stack, which stay nearest.
    """
    bands = [Band(dataset, index, source.name, source.nodata) for index in dataset.indexes]
    starts = [np.linspace(0, max(side - _PATCH, 0), _PATCHES).astype(int).tolist() for side in dataset.shape]
    windows = [
        clipped((slice(top, top + _PATCH), slice(left, left + _PATCH)), dataset.shape)
        for top in dict.fromkeys(starts[0])
        for left in dict.fromkeys(starts[1])
    ]
    found = []
    for band in bands:
        patches = np.array([band.read(window, np.float64) for window in windows])
        whole = not np.any(patches[np.isfinite(patches)] % 1)
        declared = whole and declares_codes(dataset, band.index)
        method: Method = "nearest"
        if asked != "auto":
            method = "nearest" if declared and dataset.count > 1 else asked
        elif not (declared or "complex" in dataset.dtypes[band.index - 1] or looks_like_codes(patches)):
            method = "nearest" if whole and dataset.count == 1 and named_like_codes(label(source.name)) else "cubic"
        collar = None
        if source.guess_fill and method != "nearest":
            band.fill = [value for value in SENTINELS if not dataset.dtypes[band.index - 1].startswith("u")]
            if _has_collar(band, patches):
                collar = Band(dataset, band.index, source.name, source.nodata, [*band.fill, 0.0])
        found.append(ExportedBand(band, method, collar))
    return found


def _has_collar(band: Band, patches: np.ndarray) -> bool:
    """Zeros that reach the edge, and lie far below all other values. A measured zero has neighbours near zero."""
    others = patches[np.isfinite(patches) & (patches != 0) & ~np.isin(patches, SENTINELS)]
    apart = len(others) and np.quantile(others, 0.01) > 0.1 * np.median(others) > 0
    return bool(apart and np.any(patches == 0) and fills_an_edge(band, 0.0))


def resampled_tiles(bands: Sequence[ExportedBand], warp: Warp, dtype: np.dtype) -> Iterator[tuple[Window, np.ndarray]]:
    """Each output window with its (bands, rows, cols), NaN where there is no data."""
    # A collar's zeros come from a second, nearest layer, so a guess never erases a pixel.
    layers = [(each.collar or each.band, each.method) for each in bands]
    collared = [index for index, each in enumerate(bands) if each.collar]
    layers += [(bands[index].band, "nearest") for index in collared]
    groups = {method: [n for n, (_, own) in enumerate(layers) if own == method] for _, method in layers}
    parts = 2 if dtype.kind == "c" else 1

    def tiles(method: Method) -> Iterator[tuple[Window, np.ndarray]]:
        def read(window: Window) -> np.ndarray:
            return np.concatenate([_read(layers[n][0], window, dtype) for n in groups[method]])

        return replace(warp, method=method).tiles(read, parts * len(layers))  # one count, for tiles of one size

    order = np.argsort([n for group in groups.values() for n in group])
    for results in zip(*map(tiles, groups), strict=True):
        stacks = [values[: parts * len(group)] for (_, values), group in zip(results, groups.values(), strict=True)]
        values = stacks[0] if len(stacks) == 1 else np.concatenate(stacks)
        values = values[::2] + 1j * values[1::2] if parts == 2 else values
        values = values if len(stacks) == 1 else values[order]
        for index, nearest in zip(collared, values[len(bands) :], strict=True):
            np.copyto(values[index], nearest, where=np.isnan(values[index]))
        yield results[0][0], values[: len(bands)]


def _read(band: Band, window: Window, dtype: np.dtype) -> np.ndarray:
    """(1, rows, cols), or the real and the imaginary part."""
    if dtype.kind != "c":
        return band.read(window, np.promote_types(dtype, np.float32).type)[None]
    values, invalid = band.raw(window)
    values = np.where(invalid, np.nan, values).astype(dtype)
    return np.array([values.real, values.imag])
