"""`item.json`: a result as a STAC Item. It holds no time of writing and no path of the result, so it can be moved."""

import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import msgspec

from rae_core.products import footprint
from rae_core.raster.bands.meanings import Meaning, band_meanings
from rae_core.raster.georeference.crs import name_of
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.names import split
from rae_core.raster.write import vrt
from rae_core.stac.origin import Origin
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import Result, registration_of
from rae_tasks.outputs.result_file import FIELD, RESULT, TERRAIN
from rae_tasks.storage.serialization import to_json

FORMAT_VERSION = 1  # of the fields that start with rae:
_COG, _VRT = "image/tiff; application=geotiff; profile=cloud-optimized", "application/xml"
_ASSETS = {  # file: key, media type, role, title
    folder.REGISTERED: ("registered", _COG, "data", "The corrected image"),
    folder.ACCURACY: ("accuracy", _COG, "metadata", "Sigma, in reference pixels and in metres"),
    folder.DISPLACEMENT: ("displacement", _COG, "metadata", "Motion of the ground, and its sigma"),
    folder.VELOCITY: ("velocity", _VRT, "metadata", "Velocity of the ground, and its sigma"),
    folder.DIFFERENCE: ("difference", _COG, "metadata", "Height above the reference"),
    folder.DIFFERENCE_SIGMA: ("difference_sigma", _COG, "metadata", "Sigma of that height"),
    folder.POINT_DIFFERENCES: ("differences", "text/csv", "metadata", "Height above the reference's points"),
    folder.CORRECTED: ("corrected", _VRT, "source", "The untouched pixels with a corrected geotransform"),
    folder.REFINED: ("refined", _VRT, "source", "The untouched pixels with refined RPCs"),
    folder.GCPS: ("gcps", _VRT, "source", "The untouched pixels with corrected control points"),
    folder.REFINED_RPC: ("refined_rpc", "text/plain", "metadata", "The refined RPCs"),
    folder.REFINED_RPB: ("refined_rpb", "text/plain", "metadata", "The refined RPCs in Maxar's form"),
    folder.REFINED_DIMAP: ("refined_dimap", _VRT, "metadata", "The refined RPCs in Airbus's form"),
    folder.TIE_POINTS: ("tiepoints", "application/geo+json", "metadata", "The validated matches"),
    folder.QGIS_POINTS: ("qgis_points", "text/csv", "metadata", "Control points for QGIS's Georeferencer"),
    folder.REPORT: ("report", "text/html", "metadata", "Report"),
    TERRAIN: ("terrain", "application/x-hdf5", "metadata", "The heights of the model"),
    FIELD: ("field", "application/x-hdf5", "metadata", "The dense field of the model"),
}
_EXTENSIONS = {
    "eo": "eo/v1.1.0",
    "file": "file/v2.1.0",
    "proj": "projection/v1.2.0",  # the one that allows both proj:code and proj:epsg
    "raster": "raster/v1.1.0",
    "view": "view/v1.0.0",
}
_COMPLEX_TYPES = {"complex64": "cfloat32", "complex128": "cfloat64"}
_ANY_TIME = {"start_datetime": "1900-01-01T00:00:00Z", "end_datetime": "2100-01-01T00:00:00Z"}  # STAC demands a time


@dataclass(frozen=True)
class Scene:
    """What an Item tells beyond the result. `origins` are the inputs' Items by role.

    `date` is ISO 8601 in UTC. With an `end`, it is only the start of a period.
    """

    name: str
    date: str | None
    origins: dict[str, Origin]
    end: str | None = None


def write_item(draft: Path, result: Result, template: Source, scene: Scene, clipped: bool = True) -> None:
    """Describe the files in `draft`. If `clipped`, the corrected image is the part that lies on the reference."""
    assets = {}
    for name, (key, media, role, title) in _ASSETS.items():
        if (draft / name).exists():
            facts = _facts(draft / name, media, template.meanings if name == folder.REGISTERED else ())
            assets[key] = {"href": f"./{name}", "type": media, "title": title, "roles": [role], **facts}
    assets |= _band_assets(draft, template.meanings)
    assets["result"] = {"href": f"./{RESULT}", "type": "application/json", "title": "Result", "roles": ["metadata"]}
    properties = _acquired(template) | _properties(result, scene)
    prefixes = {key.partition(":")[0] for fields in (properties, *assets.values()) for key in fields}
    item = {
        "type": "Feature",
        "stac_version": "1.1.0",
        "stac_extensions": [
            f"https://stac-extensions.github.io/{path}/schema.json"
            for prefix, path in _EXTENSIONS.items()
            if prefix in prefixes
        ],
        "id": f"{scene.name}-registered",
        **_place(result, template, clipped),
        "properties": properties,
        "links": [
            _derived_from(role, path, scene.origins.get(role) if number == 0 else None)
            for role, image in result.inputs.items()
            for number, path in enumerate(image.tiles or [image.path])
        ],
        "assets": assets,
    }
    (draft / folder.ITEM).write_text(msgspec.json.format(to_json(item)) + "\n", "utf-8")


def _properties(result: Result, scene: Scene) -> dict[str, Any]:
    origin, sigma, ce90, shift = scene.origins.get("template"), result.sigma, result.ce90, result.shift
    ours = {
        "format_version": FORMAT_VERSION,
        "status": result.status,
        "reason": result.reason,
        "warnings": result.warnings,
        "simulated": result.simulated,
        "kind": result.inputs["template"].kind,
        "cloud_mask": result.inputs["template"].cloud_mask,
        "sigma_px": sigma and sigma.mean,
        "sigma_max_px": sigma and sigma.maximum,
        "sigma_m": result.sigma_metres and result.sigma_metres.mean,
        "ce90_m": ce90 and ce90.metres,
        "shift_px": shift and shift.pixels,
        "shift_m": shift and shift.metres,
        "verification": result.verification and asdict(result.verification),
        "vertical_offset_m": result.vertical and result.vertical.offset,
        "vertical_sigma_m": result.vertical and result.vertical.sigma,
        "corrections": result.corrections or None,
        "model": result.settings.get("model"),
        "order": result.order,
        "fingerprints": {role: image.fingerprint for role, image in result.inputs.items()},
        "digest": result.digest,
        "software": result.versions,
    }
    time = {"datetime": f"{scene.date}Z"} if scene.date else {"datetime": None, **_ANY_TIME}
    if scene.end:
        time = {"datetime": None, "start_datetime": f"{scene.date}Z", "end_datetime": f"{scene.end}Z"}
    inherited = origin.properties if origin else {}
    return time | inherited | {f"rae:{key}": value for key, value in ours.items() if value is not None}


def _place(result: Result, template: Source, clipped: bool) -> dict[str, Any]:
    """A refusal lies where its template claims to. GeoJSON has no place for a picture or for another body."""
    place = None
    if result.geometry and footprint.on_earth(result.geometry.reference.grid.crs):
        place = footprint.geojson(footprint.corrected_outline(registration_of(result), clipped))
    elif footprint.on_earth(template.georeference.crs):
        place = footprint.geojson(footprint.stated_outline(template.georeference))
    return {"geometry": place[0], "bbox": place[1]} if place else {"geometry": None}


def _facts(path: Path, media: str, stated: Sequence[Meaning] = ()) -> dict[str, Any]:
    """Each is also spelt as before STAC 1.1, since loaders know only one spelling or the other."""
    facts: dict[str, Any] = {"file:size": path.stat().st_size}
    if media != _COG and path.name not in folder.BANDS:
        return facts
    with open_dataset([str(path)]) as dataset:
        if crs := name_of(dataset.crs):
            coded = crs.startswith("EPSG:")
            facts |= {"proj:code": crs if coded else None, "proj:shape": dataset.shape}
            if coded and crs[5:].isdecimal():
                facts["proj:epsg"] = int(crs[5:])
            else:
                facts["proj:wkt2"] = dataset.crs.to_wkt(version="WKT2_2019")
            facts["proj:transform"] = dataset.transform[:6]
        meanings, dtype, nodata = band_meanings(dataset, stated), dataset.dtypes[0], dataset.nodata
    storage = {"data_type": _COMPLEX_TYPES.get(dtype, dtype), "nodata": nodata if _is_json(nodata) else str(nodata)}
    names = [meaning.name for meaning in (stated if len(stated) == len(meanings) else ())]
    if not (names and all(names)):  # a product's B04 before GDAL's description of it
        names = [meaning.name for meaning in meanings]
    if not all(names) or len(set(names)) < len(names):
        names = [f"b{number}" for number in range(1, len(names) + 1)]
    bands, spectral, rasters = [], [], []
    for name, meaning in zip(names, meanings, strict=True):
        values = _present(**storage, unit=meaning.unit)
        scaling = {"scale": meaning.scale, "offset": meaning.offset} if meaning.scaled else {}
        spectral.append(_present(name=name, common_name=meaning.common_name))
        rasters.append(values | scaling)
        prefixed = {f"raster:{key}": value for key, value in scaling.items()} | {"eo:common_name": meaning.common_name}
        bands.append({"name": name} | values | _present(**prefixed))
    return facts | {"bands": bands, "eo:bands": spectral, "raster:bands": rasters}


def _is_json(number: float | None) -> bool:
    return number is None or math.isfinite(number)


def _present(**fields: Any) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _band_assets(draft: Path, stated: Sequence[Meaning]) -> dict[str, Any]:
    """Write a VRT for each of several corrected bands, since some loaders take only one band from an asset."""
    if not (draft / folder.REGISTERED).exists():
        return {}
    with open_dataset([str(draft / folder.REGISTERED)]) as dataset:
        if not (1 < dataset.count <= len(folder.BANDS)) or dataset.transform.is_identity:
            return {}
        meanings = band_meanings(dataset, stated)
        for index, name in zip(dataset.indexes, folder.BANDS, strict=False):
            (draft / name).write_text(vrt.one_band(dataset, index), "utf-8")
    assets = {}
    for index, (meaning, name) in enumerate(zip(meanings, folder.BANDS, strict=False), 1):
        title = f"{meaning.name or f'Band {index}'} of the corrected image"
        about = {"href": f"./{name}", "type": _VRT, "title": title, "roles": ["source"]}
        facts = _facts(draft / name, _VRT, [meaning])
        # odc-stac would send a band's name to this asset, which it does not take for a raster.
        assets[Path(name).stem] = about | {key: facts[key] for key in facts if key not in ("bands", "eo:bands")}
    return assets


def _acquired(template: Source) -> dict[str, Any]:
    """What a vendor's metadata says that still holds once the image is corrected."""
    acquisition = template.acquisition
    if acquisition is None:
        return {}
    azimuth, elevation, view = acquisition.sun_azimuth, acquisition.sun_elevation, acquisition.view
    fields = {
        "platform": re.sub(r"[ _]", "-", acquisition.platform.lower().replace("é", "e")) or None,
        "view:sun_azimuth": None if azimuth is None else azimuth % 360,
        "view:sun_elevation": elevation if elevation is not None and abs(elevation) <= 90 else None,
        "view:incidence_angle": view and view.zenith,
        "view:azimuth": view and (view.azimuth + 180) % 360,  # STAC's looks from the platform to the scene
        "rae:product": acquisition.product,
    }
    return _present(**fields)


def _derived_from(role: str, path: str, origin: Origin | None) -> dict[str, Any]:
    link = {"rel": "derived_from", "href": split(path).container, "title": role, "rae:role": role}
    if origin is None:
        return link
    return link | {"href": origin.href, "type": "application/geo+json", "rae:id": origin.id, "rae:asset": origin.asset}
