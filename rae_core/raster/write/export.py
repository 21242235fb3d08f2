"""Writing resampled rasters for a GIS."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.io import DatasetReader, DatasetWriter
from rasterio.windows import Window as GdalWindow

from rae_core.geometry.grid import Grid, Window, lattice
from rae_core.raster.assumptions import Assumption
from rae_core.raster.bands.alpha import alpha_assumptions, alpha_bands
from rae_core.raster.bands.meanings import band_meanings
from rae_core.raster.bands.metadata import lasting_tags, lost_domains
from rae_core.raster.bands.units import can_hold, metres_per_unit
from rae_core.raster.georeference.crs import declared
from rae_core.raster.grids.warp import Warp
from rae_core.raster.read.datums import crs_of_heights
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.write.camera_tags import copy_xmp, keep_exif, read_exif
from rae_core.raster.write.export_bands import (
    ExportedBand,
    Resampling,
    exported_bands,
    resampled_tiles,
    value_assumptions,
)
from rae_core.raster.write.geotiff import copy_raster, new_raster

Placement = dict[str, Any]  # the size and georeferencing of a new file, as rasterio takes them
_TILED = {"tiled": True, "blockxsize": 512, "blockysize": 512}


@dataclass(frozen=True)
class Lowering:
    """The `metres` (...,) to take off the heights in `band`, at pixels (..., 2) of their file.

    What is left of each height is then multiplied by `gain`.
    """

    band: int
    metres: Callable[[np.ndarray], np.ndarray]
    gain: float = 1.0


def placement_of(grid: Grid) -> Placement:
    return {
        "height": grid.shape[0],
        "width": grid.shape[1],
        "crs": declared(grid.crs),
        "transform": rasterio.Affine(*grid.transform),
    }


def placement_like(source: Source) -> Placement:
    """The grid of a source, georeferenced the way that it is. Geolocation arrays become GCPs."""
    georeference, size = source.georeference, {"height": source.shape[0], "width": source.shape[1]}
    if georeference.method in ("geotransform", "corners") and georeference.transform:
        return placement_of(Grid(source.crs, georeference.transform, source.shape))
    if georeference.method == "geolocation":
        pixels = lattice(source.shape, 21)
        table = np.hstack([pixels[:, ::-1], georeference.to_ground(pixels, georeference.crs)])
        return size | {"gcps": [GroundControlPoint(*row) for row in table.tolist()], "crs": georeference.crs}
    with open_dataset(source.names) as dataset:
        if georeference.method == "gcps":
            return size | {"gcps": dataset.gcps[0], "crs": dataset.gcps[1] or declared(source.crs) or CRS()}
        return size | ({"rpcs": dataset.rpcs} if georeference.method == "rpc" else {})


def resampled(
    source: Source, warp: Warp, resampling: Resampling, lowering: Lowering | None = None
) -> Iterator[tuple[Window, np.ndarray]]:
    """Each output window with every band of `source` through `warp`: (bands, rows, cols), NaN where there is no data.

    The values are in the stored unit, before any scale and offset. Each band has its own kernel, not the warp's.
    """
    with open_dataset(source.names) as dataset:
        yield from _resampled(dataset, source, exported_bands(dataset, source, resampling), warp, lowering)


def write_resampled(
    path: Path,
    source: Source,
    warp: Warp,
    placement: Placement,
    resampling: Resampling,
    lowering: Lowering | None = None,
) -> list[Assumption]:
    """The `resampled` bands as a Cloud Optimized GeoTIFF that keeps their metadata. Returns what it assumed.

    Where there is no data it holds the source's nodata value; without one, NaN or an internal mask.
    A camera's frame becomes a plain GeoTIFF, which can hold its EXIF.
    """
    draft = path.with_suffix(".draft.tif")
    if placement.get("crs") and source.kind not in ("optical", "sar"):
        placement = placement | {"crs": crs_of_heights(placement["crs"], source.crs, shifted=lowering is not None)}
    with open_dataset(source.names) as dataset:
        dtype = _output_type(dataset, lowering)
        nodata = _nodata(dataset, source.nodata, dtype)
        alphas = np.isin(dataset.indexes, alpha_bands(dataset))
        masked = nodata is None and not (alphas.any() and MaskFlags.alpha in dataset.mask_flag_enums[0])
        bands = exported_bands(dataset, source, resampling)
        with _created(draft, placement, count=dataset.count, dtype=dtype, nodata=nodata) as out:
            copy_metadata(dataset, source, out)
            for window, layers in _resampled(dataset, source, bands, warp, lowering):
                invalid = np.isnan(layers)
                values = stored(layers, invalid, dtype, nodata)
                values[invalid & alphas[:, None, None]] = 0
                out.write(values, window=GdalWindow.from_slices(*window))
                if masked:
                    valid = ~invalid[alphas.all() | ~alphas].all(axis=0)
                    out.write_mask(valid, window=GdalWindow.from_slices(*window))
        _finish(draft, path, dataset, [band for band, alpha in zip(bands, alphas, strict=True) if not alpha])
        return [
            *value_assumptions(bands),
            *alpha_assumptions(dataset),
            *keep_exif(path, dataset),
            *lost_domains(dataset),
        ]


def _finish(draft: Path, path: Path, dataset: DatasetReader, bands: list[ExportedBand]) -> None:
    """Compress the draft into its final layout."""
    smooth = [band.method != "nearest" for band in bands]
    with rasterio.open(draft) as drafted:
        if read_exif(dataset):
            copy_raster(drafted, path, "GTiff", compress="deflate", zlevel=1, tiled=True)
        else:
            has_mean = all(smooth) and not any(band.cycle for band in bands)  # codes and angles have none
            copy_raster(
                drafted, path, "COG", compress="deflate", level=1,
                predictor="yes" if "complex" not in drafted.dtypes[0] and any(smooth) else "no",
                overview_resampling="average" if has_mean else "nearest",
            )  # fmt: skip
    draft.unlink()


def _resampled(
    dataset: DatasetReader, source: Source, bands: list[ExportedBand], warp: Warp, lowering: Lowering | None
) -> Iterator[tuple[Window, np.ndarray]]:
    tiles = resampled_tiles(bands, warp, _output_type(dataset, lowering))
    if lowering is None:
        yield from tiles
        return
    meaning = band_meanings(dataset, source.meanings)[lowering.band - 1]
    metres_per_count = meaning.scale * (metres_per_unit(dataset, lowering.band, meaning.unit) or 1.0)
    for window, layers in tiles:
        heights = layers[lowering.band - 1]
        heights -= warp.evaluated(lowering.metres, window) / metres_per_count
        if lowering.gain != 1:
            heights += (heights + meaning.offset / meaning.scale) * (lowering.gain - 1)
        yield window, layers


def _output_type(dataset: DatasetReader, lowering: Lowering | None) -> np.dtype:
    """Heights that are lowered become floats, so as not to be rounded."""
    dtype = np.result_type(*{name.replace("complex_int16", "complex64") for name in dataset.dtypes})
    return np.promote_types(dtype, np.float32) if lowering else dtype


def _nodata(dataset: DatasetReader, given: float | None, dtype: np.dtype) -> float | None:
    """A GeoTIFF has one for all bands. Where theirs differ, one band's could be another's data."""
    tagged = {str(value) for value in dataset.nodatavals}
    for value in (given, dataset.nodata if len(tagged) == 1 else None):
        if value is not None and can_hold(dtype, value):
            return value
    if dtype.kind in "iu" and len(tagged) > 1:
        return float(np.iinfo(dtype).min or min(np.iinfo(dtype).max, 2**53))
    return float("nan") if dtype.kind == "f" else None


@contextlib.contextmanager
def map_writer(
    path: Path, placement: Placement, bands: dict[str, str], tags: dict[str, str], bits: int = 10
) -> Iterator[Callable[[Window, np.ndarray], None]]:
    """Gives a function that writes a window of (bands, rows, cols). `bands` has each one's description and unit.

    Values keep so many `bits` of float32's 23. Ten are three digits, with which a smooth map compresses a hundredfold.
    """
    profile = {"dtype": "float32", "nodata": np.nan, "compress": "deflate", "zlevel": 1, "interleave": "band"}
    dropped = 23 - bits
    with _created(path, placement, count=len(bands), **profile) as out:
        out.descriptions, out.units = tuple(bands), tuple(bands.values())
        out.update_tags(**tags)

        def write(window: Window, layers: np.ndarray) -> None:
            codes = np.ascontiguousarray(layers, np.float32).view(np.uint32)
            rounded = (codes + (1 << dropped - 1)) >> dropped << dropped
            out.write(rounded.view(np.float32), window=GdalWindow.from_slices(*window))

        yield write


def write_metres(path: Path, parts: Iterable[tuple[Window, np.ndarray]], placement: Placement, title: str) -> None:
    """One band of lengths, from its windows."""
    if placement.get("crs"):
        placement = placement | {"crs": crs_of_heights(placement["crs"], None)}
    with _created(path, placement, count=1, dtype="float32", nodata=np.nan, compress="deflate", zlevel=1) as out:
        out.descriptions, out.units = (title,), ("metre",)
        for window, values in parts:
            out.write(values, 1, window=GdalWindow.from_slices(*window))


def stored(layers: np.ndarray, invalid: np.ndarray, dtype: np.dtype, nodata: float | None) -> np.ndarray:
    """Floats rounded to `dtype`, with `nodata` where they are `invalid` and nowhere else."""
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        layers = np.clip(np.rint(layers), limits.min, limits.max)
        if nodata is not None:  # an overshoot must not turn data into a hole
            layers[layers == nodata] = nodata + (1 if nodata < limits.max else -1)
    layers[invalid] = nodata or 0
    return layers.astype(dtype)


def copy_metadata(dataset: DatasetReader, source: Source, out: DatasetWriter) -> None:
    """Each band's meaning, colour and tags, and the dataset's tags."""
    meanings = band_meanings(dataset, source.meanings)
    out.descriptions, out.units = [each.name for each in meanings], [each.unit for each in meanings]
    out.scales, out.offsets = [each.scale for each in meanings], [each.offset for each in meanings]
    if dataset.colorinterp[0] == ColorInterp.palette:
        out.write_colormap(1, dataset.colormap(1))
    else:
        alphas = alpha_bands(dataset)
        out.colorinterp = [
            ColorInterp.undefined if role == ColorInterp.alpha and band not in alphas else role
            for band, role in enumerate(dataset.colorinterp, 1)
        ]
    copy_xmp(dataset, out)
    for index in (0, *dataset.indexes):
        for domain, tags in lasting_tags(dataset, index).items():
            out.update_tags(index, ns=domain, **tags)


def _created(path: Path, placement: Placement, **profile: Any) -> contextlib.AbstractContextManager[DatasetWriter]:
    return new_raster(path, **_TILED, **placement, **profile)
