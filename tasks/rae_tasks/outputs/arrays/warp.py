"""`Result.warp`: any kind of image in, and the same kind out."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry.grid import whole
from rae_core.products.heights import holds_heights
from rae_core.products.warping import Corrector, as_type
from rae_core.raster.read.pixels import Band
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.names import location
from rae_core.raster.write.arrays import ArrayHeader, ArrayImage, as_source, has_colours_last
from rae_core.raster.write.export_bands import exported_bands, value_assumptions
from rae_tasks.outputs.arrays.inputs import opened, source_of
from rae_tasks.outputs.arrays.labels import GridLabels, import_xarray
from rae_tasks.outputs.arrays.series import corrected_series
from rae_tasks.outputs.folder import REGISTERED
from rae_tasks.outputs.held import held_by, registration_of
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.planning.keywords import with_keywords
from rae_tasks.planning.labelled import (
    GRID_ATTRIBUTES,
    NODATA_ATTRIBUTES,
    axes_of,
    header_of,
    images_in,
    in_image_order,
    is_labelled,
    is_xarray_dataset,
    pixels_of,
    variable_of,
)
from rae_tasks.planning.labelled_grid import is_grid_mapping, is_lonlat
from rae_tasks.planning.memory_inputs import is_array
from rae_tasks.planning.options import canonical

Correctors = Callable[[ArrayImage, int], Sequence[Corrector | None]]  # one for each of so many dates of an image
_OF_THE_GRID = (
    "grid_mapping",
    "coordinates",
    "chunks",
    "chunksizes",
    "preferred_chunks",
    "original_shape",
)  # encodings
_PACKING = ("dtype", "rasterio_dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_SAMPLE = 512  # pixels a side, by which its values are judged


def warp(result: ResultRecord, image: Any, resampling: str | None, heights: bool | None) -> Any:
    registration_of(result)  # a refusal raises here
    template = held_by(result).images.get("template")
    image = template if image is None else image
    if image is None:
        return warp_recorded(result, resampling, heights)
    if image is template and heights is None and not is_xarray_dataset(image):
        heights = True

    def correctors(first: ArrayImage, dates: int) -> list[Corrector]:
        corrector = corrector_for(result, first, resampling, heights)
        if corrector.resampling == "auto":
            _warn_of_doubts(first)
        return [corrector] * dates

    if is_labelled(image):
        return warp_labelled(image, correctors, GridLabels.of_reference(result))
    if is_array(image):
        if (ordered := in_image_order(image, template)) is not image:
            return np.swapaxes(_warp_array(ordered, correctors), -1, -2)
        return _warp_array(image, correctors)
    with source_of(image) as source:
        return _warp_file(result, source, resampling, heights)


def _warp_array(array: Any, correctors: Correctors) -> Any:
    first = ArrayImage.of(array, "image")
    (corrector,) = correctors(first, 1)
    assert corrector is not None
    bands = corrected_series(first.pixels[None], ArrayHeader(), [corrector], corrector.shape)[0]
    return _like(array, bands, lowered=corrector.heights is not None)


def _middle(image: ArrayImage) -> ArrayImage:
    rows, cols = (slice(max(side - _SAMPLE, 0) // 2, (side + _SAMPLE) // 2) for side in image.shape)
    return replace(image, pixels=image.pixels[:, rows, cols])


def _warn_of_doubts(image: ArrayImage) -> None:
    """About what its values are. A lazy image is not computed for that."""
    if hasattr(image.pixels, "dask"):
        return
    with as_source(_middle(image), "image") as sample, open_dataset(sample.names) as dataset:
        for each in value_assumptions(exported_bands(dataset, sample, "auto")):
            if each.doubtful:
                logging.getLogger("rae").warning("Warning: %s", with_keywords(each.sentence("The image")))


def corrector_for(result: ResultRecord, image: ArrayImage, resampling: str | None, heights: bool | None) -> Corrector:
    """`heights` is None where the image is to be judged."""
    if heights is None and _removes_heights(result):
        with as_source(_middle(image), "image") as sample:
            heights = _is_dem(result, sample)
    with as_source(image, "image", with_pixels=False) as raster:
        raster = replace(raster, names=("The image",))
    resampling = "nearest" if image.pixels.dtype == bool else resampling
    return _corrector(result, raster, resampling, bool(heights), len(image.pixels))


def _corrector(result: ResultRecord, raster: Source, resampling: str | None, heights: bool, bands: int) -> Corrector:
    template = result.inputs["template"]
    band = None
    if heights and _removes_heights(result):
        band = template.band if template.band <= bands else 1
    method = canonical("resampling", resampling or held_by(result).resampling)
    raster = replace(raster, kind=template.kind)
    return Corrector(registration_of(result), raster, method, vertical=result.vertical, heights=band)


def _removes_heights(result: ResultRecord) -> bool:
    return result.vertical is not None and result.vertical.removed != "off"


def _is_dem(result: ResultRecord, source: Source) -> bool:
    assert result.vertical is not None
    if not holds_heights(source, result.vertical):
        notice = "rae: an image is not taken for a DEM, and keeps its values. heights=True overrules that."
        logging.getLogger("rae").warning(notice)
        return False
    return True


def warp_recorded(result: ResultRecord, resampling: str | None, heights: bool | None) -> np.ndarray:
    """The template as a NumPy array: from registered.tif if that lies on the reference's grid, else resampled."""
    if REGISTERED in result.files and resampling is None and heights is None:
        with source_of(location(result.folder) / REGISTERED) as source, open_dataset(source.names) as dataset:
            grid = registration_of(result).geometry.reference.georeference
            if source.shape == grid.shape and source.georeference.transform in (None, grid.transform):
                dtype = np.result_type(*dataset.dtypes, np.float32)
                bands = [Band(dataset, index, source.name).raw(whole(source.shape)) for index in dataset.indexes]
                return _squeezed(np.array([np.where(invalid, np.nan, values) for values, invalid in bands], dtype))
    with opened(result, "template") as template:
        if template is None:
            path = result.inputs["template"].path
            raise InputError(f"{path}: the template is gone or has changed. Give the image, as result.warp(image).")
        return _warp_file(result, template, resampling, heights is not False)


def _warp_file(result: ResultRecord, source: Source, resampling: str | None, heights: bool | None) -> np.ndarray:
    if heights is None and _removes_heights(result):
        heights = source.fingerprint == result.inputs["template"].fingerprint or _is_dem(result, source)
    with open_dataset(source.names) as dataset:
        corrector = _corrector(result, source, resampling, bool(heights), dataset.count)
    return _squeezed(corrector.from_source(source, whole(source.shape), whole(corrector.shape)))


def _squeezed(bands: np.ndarray) -> np.ndarray:
    return bands[0] if len(bands) == 1 else bands


def _like(array: Any, bands: Any, lowered: bool) -> Any:
    """`bands` (bands, rows, cols) with the axes of `array`, and with a mask if that has one."""
    if array.ndim == 2:
        bands = bands[0]
    elif has_colours_last(array.shape):
        bands = np.moveaxis(bands, 0, -1)
    if not np.ma.isMaskedArray(array):
        return bands
    missing = np.isnan(bands)
    keeps_type = array.dtype.kind in "iu" and not lowered
    return np.ma.masked_array(as_type(bands, array.dtype, None) if keeps_type else bands, missing)


def warp_labelled(image: Any, correctors: Correctors, labels: GridLabels | None = None) -> Any:
    """A DataArray or a Dataset on the grid of `labels`, or else on its own."""
    if is_xarray_dataset(image):
        return _warp_dataset(image, correctors, labels)
    axes, own = axes_of(image, "image"), GridLabels.of_array(image)
    labels = labels or own
    pixels, header = pixels_of(image, axes), header_of(image, axes, "image")
    found = correctors(ArrayImage(pixels[0], header), len(pixels))
    shape = next((corrector.shape for corrector in found if corrector), pixels.shape[2:])
    values = corrected_series(pixels, header, found, shape)

    leading = [dim for dim in image.dims if dim not in (axes.y, axes.x)]
    ordered = [dim for dim in (axes.time, axes.band) if dim is not None]
    values = values[tuple(0 if dim is None else slice(None) for dim in (axes.time, axes.band))]
    single = [dim for dim in leading if dim not in ordered]
    coords = {name: each.variable for name, each in image.coords.items() if name not in own.coords}
    coords = {name: each for name, each in coords.items() if not {axes.y, axes.x} & set(each.dims)}
    attributes = {key: value for key, value in image.attrs.items() if key not in GRID_ATTRIBUTES}
    if values.dtype.kind in "fc":
        attributes |= {key: np.nan for key in NODATA_ATTRIBUTES if key in attributes}
    warped = labels.label(values[(None,) * len(single)], single + ordered, coords, image.name, attributes)
    warped = _encoded_like(image, warped, lowered=any(each and each.heights for each in found))
    return warped.transpose(*({axes.y: labels.y, axes.x: labels.x}.get(dim, dim) for dim in image.dims))


def _encoded_like(image: Any, warped: Any, lowered: bool) -> Any:
    """With the encoding by which xarray and rioxarray would save `image`.

    Floats are packed into integers again only if a fill value can mark their gaps, and not if they are `lowered`.
    """
    encoding = {key: value for key, value in image.encoding.items() if key not in _OF_THE_GRID}
    stored = np.dtype(encoding.get("dtype") or warped.dtype)
    if stored.kind in "iu" and warped.dtype.kind == "f":
        if lowered or encoding.get("_FillValue", encoding.get("missing_value")) is None:
            encoding = {key: value for key, value in encoding.items() if key not in _PACKING}
        elif "_Unsigned" not in encoding:
            warped = warped.copy(data=warped.data.clip(*_packable(stored, encoding)).astype(warped.dtype))
    own_fill = {"_FillValue": None} if "missing_value" in encoding else {}
    merged = {key: value for key, value in warped.encoding.items() if key not in own_fill} | encoding
    warped.encoding = {key: value for key, value in merged.items() if key not in warped.attrs}
    return warped


def _packable(stored: np.dtype, encoding: dict[str, Any]) -> list[float]:
    """The least and the greatest value that an encoding holds. An overshoot would wrap around, or become fill."""
    fill, limits = encoding.get("_FillValue", encoding.get("missing_value")), np.iinfo(stored)
    counts = limits.min + (fill == limits.min), limits.max - (fill == limits.max)
    return sorted(
        float(count) * float(encoding.get("scale_factor", 1)) + float(encoding.get("add_offset", 0)) for count in counts
    )


def _warp_dataset(dataset: Any, correctors: Correctors, labels: GridLabels | None) -> Any:
    """Its images are warped, and its variables without y or x stay. On its own grid, so do all others."""
    images = images_in(dataset, "image")
    axes = axes_of(dataset[images[0]], "image")
    others = [key for key in dataset.data_vars if key not in images]
    stale = [
        key for key in others if labels and ({axes.y, axes.x} & set(dataset[key].dims) or is_grid_mapping(dataset[key]))
    ]
    if lost := [str(key) for key in stale if not (is_grid_mapping(dataset[key]) or is_lonlat(dataset[key]))]:
        logging.getLogger("rae").warning("rae: left out, since they describe the old grid: %s.", ", ".join(lost))
    kept = [key for key in others if key not in stale and not is_grid_mapping(dataset[key])]
    variables = {}
    for key in dataset.data_vars:
        if key in images:
            warped = warp_labelled(variable_of(dataset, key), correctors, labels).drop_vars(kept, errors="ignore")
            inherited = dataset.attrs.keys() - dataset[key].attrs.keys() - set(GRID_ATTRIBUTES)
            warped.attrs = {name: value for name, value in warped.attrs.items() if name not in inherited}
            variables[key] = warped
        elif key in kept:
            variables[key] = dataset[key].variable
    attributes = {key: value for key, value in dataset.attrs.items() if labels is None or key not in GRID_ATTRIBUTES}
    result = import_xarray().Dataset(variables, attrs=attributes)
    result.encoding = {key: value for key, value in dataset.encoding.items() if key not in _OF_THE_GRID}
    return result
