"""Writing resampled rasters for a GIS."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.io import DatasetReader, DatasetWriter
from rasterio.windows import Window as GdalWindow

from rae_core.errors import RaeError
from rae_core.geometry.grid import Grid, Window, window_shape
from rae_core.imaging.resample import Method
from rae_core.raster.datasets import GDAL_ERRORS, open_dataset, root_cause
from rae_core.raster.gdal import environment
from rae_core.raster.read import SENTINELS, Band, fills_an_edge
from rae_core.raster.source import Source
from rae_core.raster.warp import Warp

Resampling = Literal["auto"] | Method
Placement = dict[str, Any]  # the size and georeferencing of a new file, as rasterio takes them
_MOST_CLASSES = 24
_TILED = {"driver": "GTiff", "tiled": True, "blockxsize": 512, "blockysize": 512, "bigtiff": "if_safer"}


def placement_of(grid: Grid) -> Placement:
    return {
        "height": grid.shape[0],
        "width": grid.shape[1],
        "crs": grid.crs,
        "transform": rasterio.Affine(*grid.transform),
    }


def placement_like(source: Source) -> Placement:
    """The grid of a source, georeferenced the way that it is."""
    georeference, size = source.georeference, {"height": source.shape[0], "width": source.shape[1]}
    if georeference.method in ("geotransform", "corners") and georeference.transform:
        return placement_of(Grid(source.crs, georeference.transform, source.shape))
    with open_dataset(source.names) as dataset:
        if georeference.method == "gcps":
            return size | {"gcps": dataset.gcps[0], "crs": dataset.gcps[1]}
        return size | ({"rpcs": dataset.rpcs} if georeference.method == "rpc" else {})


def resampling_for(source: Source, asked: Resampling) -> Method:
    """`auto` is nearest for a class map, with a palette or few whole values, and for complex values; else cubic."""
    if asked != "auto":
        return asked
    with open_dataset(source.names) as dataset:
        if dataset.colorinterp[0] == ColorInterp.palette or "complex" in dataset.dtypes[0]:
            return "nearest"
        band = Band(dataset, 1, source.name)
        starts = [np.linspace(0, max(side - 64, 0), 7).astype(int).tolist() for side in dataset.shape]
        windows = [(slice(top, top + 64), slice(left, left + 64)) for top in starts[0] for left in starts[1]]
        values = np.concatenate([band.read(window, np.float64).ravel() for window in windows])
    distinct = np.unique(values[np.isfinite(values)])
    return "nearest" if len(distinct) <= _MOST_CLASSES and np.all(distinct % 1 == 0) else "cubic"


def write_resampled(path: Path, source: Source, warp: Warp, placement: Placement) -> None:
    """Every band of `source` through `warp`, as a Cloud Optimized GeoTIFF that keeps their metadata.

    Where there is no data it holds the source's nodata value; without one, NaN or an internal mask.
    """
    draft = path.with_suffix(".draft.tif")
    with open_dataset(source.names) as dataset:
        dtype = np.result_type(*(name.replace("complex_int16", "complex64") for name in dataset.dtypes))
        nodata = dataset.nodata if source.nodata is None else source.nodata
        nodata = float("nan") if nodata is None and dtype.kind == "f" else nodata
        masked = nodata is None and MaskFlags.alpha not in dataset.mask_flag_enums[0]
        bands = [Band(dataset, index, source.name, source.nodata) for index in dataset.indexes]
        if dataset.nodata is None and warp.method != "nearest" and source.kind != "dem":
            fill = [value for value in (0.0, *SENTINELS) if fills_an_edge(bands[source.band - 1], value)]
            for band in bands:
                band.fill = fill

        def read(window: Window) -> np.ndarray:
            if dtype.kind == "c":
                layers = [np.where(invalid, np.nan, values) for values, invalid in (b.raw(window) for b in bands)]
                return np.concatenate([np.real(layers), np.imag(layers)])
            return np.array([band.read(window, np.promote_types(dtype, np.float32).type) for band in bands])

        with _created(draft, placement, count=dataset.count, dtype=dtype, nodata=nodata) as out:
            _copy_metadata(dataset, out)
            for window, layers in warp.tiles(read, dataset.count * (2 if dtype.kind == "c" else 1)):
                if dtype.kind == "c":
                    layers = layers[: dataset.count] + 1j * layers[dataset.count :]
                invalid = np.isnan(layers)
                out.write(_stored(layers, invalid, dtype, nodata), window=GdalWindow.from_slices(*window))
                if masked:
                    out.write_mask(~invalid.all(axis=0), window=GdalWindow.from_slices(*window))
        overviews = "nearest" if warp.method == "nearest" else "average"
        predictor = "yes" if dtype.kind != "c" and warp.method != "nearest" else "no"
        with _writing(path):
            rasterio.shutil.copy(
                draft, path, driver="COG", compress="deflate", level=1, predictor=predictor,
                overview_resampling=overviews, bigtiff="if_safer",
            )  # fmt: skip
    draft.unlink()


def write_sigma(
    path: Path,
    parts: Iterable[tuple[Window, np.ndarray]],
    placement: Placement,
    metres: float,
    tags: dict[str, str],
) -> None:
    """Sigma in pixels and in metres, from windows of the former."""
    with _created(
        path,
        placement,
        count=2,
        dtype="float32",
        nodata=np.nan,
        compress="deflate",
        zlevel=1,
        interleave="band",
    ) as out:
        out.descriptions, out.units = ("sigma in reference pixels", "sigma in metres"), ("pixel", "metre")
        out.update_tags(**tags)
        for window, sigma in parts:
            both = np.array([sigma, sigma * np.float32(metres)], np.float32).reshape(2, *window_shape(window))
            # Three significant digits are all that a sigma has, and they compress a hundredfold.
            both = ((both.view(np.uint32) + 0x1000) & 0xFFFFE000).view(np.float32)
            out.write(both, window=GdalWindow.from_slices(*window))


def _stored(layers: np.ndarray, invalid: np.ndarray, dtype: np.dtype, nodata: float | None) -> np.ndarray:
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        layers = np.clip(np.rint(layers), limits.min, limits.max)
        if nodata is not None:  # an overshoot must not turn data into a hole
            layers[layers == nodata] = nodata + (1 if nodata < limits.max else -1)
    layers[invalid] = nodata or 0
    return layers.astype(dtype)


def _copy_metadata(dataset: DatasetReader, out: DatasetWriter) -> None:
    out.descriptions, out.units = dataset.descriptions, dataset.units
    out.scales, out.offsets = dataset.scales, dataset.offsets
    if dataset.colorinterp[0] == ColorInterp.palette:
        out.write_colormap(1, dataset.colormap(1))
    else:
        out.colorinterp = dataset.colorinterp
    for index in (0, *dataset.indexes):
        stale = ("AREA_OR_POINT", "STATISTICS_", "ns", "bidx")
        out.update_tags(
            index, **{key: value for key, value in dataset.tags(index).items() if not key.startswith(stale)}
        )


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        with environment(), rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
            yield
        # GDAL only logs a failure to write the blocks that it still held at closing.
        with environment(), rasterio.open(path) as written:
            blocks = [f"{col}_{row}" for (row, col), _ in written.block_windows(1)]
            for band in {1, written.count}:
                spans = [
                    [
                        int(written.get_tag_item(f"BLOCK_{part}_{block}", "TIFF", band) or 0)
                        for part in ("OFFSET", "SIZE")
                    ]
                    for block in blocks
                ]
                if not np.all(spans) or np.sum(spans, axis=1).max() > path.stat().st_size:
                    raise rasterio.errors.RasterioIOError("blocks are missing")
    except GDAL_ERRORS as error:
        raise RaeError(
            f"{path}: it could not be written ({root_cause(error)}). Check that the disk has room."
        ) from None


@contextlib.contextmanager
def _created(path: Path, placement: Placement, **profile: Any) -> Iterator[DatasetWriter]:
    with _writing(path), rasterio.open(path, "w", **_TILED, **placement, **profile) as out:
        yield out
