"""Inputs that are Python objects. Each is saved as the file that it stands for, so the pipeline has one way to read."""

import filecmp
import io
import json
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import luigi
import numpy as np

from rae_core.errors import InputError
from rae_core.raster.georeference.crs import parsed_crs
from rae_core.raster.stores.names import absolute, real
from rae_core.raster.stores.objects import Location, ObjectPath
from rae_core.raster.write.arrays import ArrayImage, copy_dataset, file_of, is_dataset
from rae_core.redaction import redacted
from rae_core.util.shared_state import ignoring_warnings
from rae_tasks.planning.array_limits import check_shape, save_array
from rae_tasks.planning.content_names import CONTENT, named_otherwise, places_for
from rae_tasks.planning.labelled import file_stem, image_of, in_image_order, is_labelled, is_xarray_dataset, variable_of
from rae_tasks.planning.options import canonical, shown
from rae_tasks.storage.atomic import commit, scratch

FOLDER = "in-memory"  # in an --out folder
_AREAS = ("reference_mask", "template_mask", "reference_keep", "template_keep", "stable")
_RASTERS = ("dem", "reference_quality", "template_quality")
_POINT_COLUMNS = ["tmpl_col", "tmpl_row", "ref_col", "ref_row"]


def is_array(value: object) -> bool:
    """Whether it is NumPy's or dask's."""
    return isinstance(value, np.ndarray) or type(value).__module__ == "dask.array.core"


def is_stac(value: object) -> bool:
    """Whether it is pystac's Item, ItemCollection or Catalog."""
    pystac = sys.modules.get("pystac")
    return pystac is not None and isinstance(value, pystac.Item | pystac.ItemCollection | pystac.Catalog)


def is_name(value: object) -> bool:
    return isinstance(value, str | os.PathLike | ObjectPath)


def array_image(value: Any, name: str) -> ArrayImage:
    """From an array, a DataArray or a Dataset. `name` is for messages."""
    return image_of(value, name) if is_labelled(value) else ArrayImage.of(value, name)


def check_limits(values: Mapping[str, Any]) -> None:
    """Raises `InputError` if an array or a dataset among them is too large. It computes none of their pixels."""
    for name, value in values.items():
        if is_dataset(value) and not file_of(value):
            check_shape((value.count, *value.shape), name)
        elif is_labelled(value) or (is_array(value) and value.dtype != object):
            check_shape(array_image(value, name).pixels.shape, name)
        elif isinstance(value, list | tuple):
            check_limits({f"{name}_{number}": tile for number, tile in enumerate(value, 1)})


@dataclass
class SavedInputs:
    """Saves objects in `folder`, or in the `temporary` one if they hold credentials.

    `labels` are what to call each file that was saved, and `names` those that the caller gave as files.
    """

    folder: Location
    temporary: Path
    labels: dict[str, str] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)

    def protect(self, values: Iterable[Any]) -> None:
        """Note which of the call's arguments are files, so that no array replaces one."""
        self.names |= {real(os.fspath(value)) for value in values if isinstance(value, str | os.PathLike)}

    def options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        return {name: canonical(name, self._option(name, value)) for name, value in options.items()}

    def _option(self, name: str, value: Any) -> Any:
        is_empty = isinstance(value, list | tuple) and not value
        if value is None or is_empty or (name.endswith("_mask") and value is np.ma.nomask):
            return None
        if name in _AREAS:
            return self.area(value, name)
        if name in _RASTERS:
            return self.raster(value, name)
        if name == "points" and hasattr(value, "columns") and set(_POINT_COLUMNS) <= set(value.columns):
            return value[_POINT_COLUMNS].to_numpy()
        return value

    def raster(self, value: Any, name: str, forms: str = "an open dataset or a STAC Item", stem: str = "") -> Any:
        """What a task takes as the raster that is called `name`. `forms` ends the list of what it may be.

        A file for it is named by the `stem`, if there is one.
        """
        stem = stem or name
        if is_name(value) or isinstance(value, luigi.Task | luigi.Target):
            return value
        if is_labelled(value) or is_array(value):
            image = array_image(value, name)
            stem = "_".join(filter(None, [stem, file_stem(value) if is_labelled(value) else ""]))
            return self.file(f"{stem}.tif", f"the {name} array", lambda path: save_array(path, image, name))
        if is_dataset(value):
            label = f"the {name} dataset"
            check_limits({name: value})
            return file_of(value) or self.file(f"{stem}.tif", label, lambda path: copy_dataset(value, path, name))
        if is_stac(value):
            return self._stac(value, name, stem)
        if isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple | int | float):
            shared = stem if CONTENT in stem else ""
            return [self.raster(tile, f"{name}_{number}", stem=shared) for number, tile in enumerate(value, 1)]
        kind = shown(value) if not isinstance(value, list | tuple | int | float) else _type_of(value)
        raise InputError(f"The {name} cannot be {kind}. Give a path, a NumPy array, a DataArray, {forms}.")

    def area(self, value: Any, name: str) -> Any:
        """The same for a mask, which may be polygons too."""
        if (found := _polygons(value, name)) is None:
            return self.raster(value, name, "or shapely polygons")
        return self.file(f"{name}.fgb", f"the {name} polygons", lambda path: _write_polygons(path, *found))

    def scene_stem(self, start: str, numbered: str) -> str:
        """For the file of a scene that only its content tells from others. If it is temporary, `numbered` will do."""
        is_temporary = isinstance(self.folder, Path) and self.folder.is_relative_to(self.temporary)
        return numbered if is_temporary else f"{start}_{CONTENT}"

    def file(self, name: str, label: str, write: Callable[[Path], object], folder: Location | None = None) -> str:
        """Have a file written. One that is there already keeps its times, by which a large file is known."""
        path = (folder or self.folder) / name
        if real(path) in self.names:
            raise InputError(f"{path}: this input would be replaced by {label}. Choose another folder as `out`.")
        with scratch(path.parent) as drafts:
            drafts.mkdir()
            draft = drafts / name.replace(CONTENT, "new")
            write(draft)
            if CONTENT in name:
                places = places_for(draft, path.parent, name, self._named_otherwise)
                path = next(each for each in places if str(each) not in self.labels)
            if not (isinstance(path, Path) and path.is_file() and filecmp.cmp(draft, path, shallow=False)):
                commit(draft, path)
        self.labels[str(path)] = label
        return str(path)

    @cached_property
    def _named_otherwise(self) -> dict[Location, int]:
        return named_otherwise(self.folder)

    def reworded(self, text: str) -> str:
        """With each saved file called by its label."""
        for path, label in self.labels.items():
            if path in text:
                text = text.replace(path, label)
        return text

    def _stac(self, value: Any, name: str, stem: str) -> str:
        if hasattr(value, "assets") and hasattr(value, "properties"):
            document = _item(value)
        else:
            items = value.get_items(recursive=True) if hasattr(value, "get_items") else value
            document = {"type": "FeatureCollection", "features": [_item(each) for each in items]}
        text = json.dumps(document, default=str)
        folder = self.folder if redacted(text) == text else self.temporary
        return self.file(f"{stem}.json", f"the {name} Item", lambda path: path.write_text(text), folder)


def chosen_variables(image: Any, role: str, options: dict[str, Any]) -> Any:
    """Of a Dataset, only the variable that the role's `subdataset` names, and any quality band.

    Updates `options`, whose bare arrays for this image also get its order of axes.
    """
    own = [name for name in (*_AREAS, *_RASTERS) if name.startswith(role) or (role, name) == ("reference", "stable")]
    options |= {name: in_image_order(options[name], image) for name in own if is_array(options.get(name))}
    if not is_xarray_dataset(image) or (wanted := options.pop(f"{role}_subdataset", None)) is None:
        return image
    if wanted not in image.data_vars:
        raise InputError(f"The {role} has no variable {wanted}. Choose from {', '.join(map(str, image.data_vars))}.")
    quality = options.get(f"{role}_quality_band")
    if quality == wanted or quality not in image.data_vars:
        return variable_of(image, wanted)
    options.setdefault(f"{role}_band", 1)
    return image[[wanted, quality, *(key for key, each in image.data_vars.items() if each.ndim == 0)]]


def _type_of(value: object) -> str:
    return f"a value of type {type(value).__name__}"


def _item(item: Any) -> dict[str, Any]:
    """As JSON that means the same in any folder, and links to nothing."""
    document: dict[str, Any] = item.to_dict(include_self_link=False, transform_hrefs=False) | {"links": []}
    for key, asset in item.assets.items():
        document["assets"][key]["href"] = asset.get_absolute_href() or absolute(asset.href)
    return document


def _polygons(value: Any, name: str) -> tuple[list[Any], Any] | None:
    """Shapely's geometries and their CRS, from one, a list, GeoJSON, or odc-geo's or GeoPandas' objects; else None."""
    if is_name(value) or is_labelled(value) or is_dataset(value) or is_stac(value):
        return None
    if is_array(value) and value.dtype != object:
        return None
    import shapely.geometry

    listed = isinstance(value, list | tuple | np.ndarray)
    parts = list(value) if listed else [value]
    shapes = []
    for part in parts:
        mapping = getattr(part, "__geo_interface__", part)
        if not (isinstance(mapping, Mapping) and "type" in mapping):
            return None
        try:
            features = mapping.get("features", [mapping])
            shapes += [shapely.geometry.shape(each) for each in features if each.get("geometry", True)]
        except (shapely.errors.ShapelyError, KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"The {name} is not valid GeoJSON. Give polygons, such as shapely's.") from None
    crs = getattr(parts[0], "crs", None) if parts else None
    return shapes, None if crs is None else parsed_crs(crs, name).to_wkt()


def _write_polygons(path: Path, shapes: list[Any], crs: str | None) -> None:
    """Without a CRS they are in the image's coordinates, unless all of theirs could be degrees."""
    import pyogrio.raw
    import shapely

    if crs is None and np.all(np.abs(shapely.get_coordinates(shapes)) <= [180, 90]):
        crs = "EPSG:4326"  # for an image without a CRS, they are still read as its pixels
    geometries = shapely.to_wkb(np.array([shape for shape in shapes if not shape.is_empty], object))
    content = io.BytesIO()  # OGR would not report a full disk
    with ignoring_warnings():  # that there is no CRS
        pyogrio.raw.write(content, geometries, [], [], driver="FlatGeobuf", geometry_type="Unknown", crs=crs)
    path.write_bytes(content.getvalue())
