"""`item.json`: a result as a STAC Item. It holds no time of writing and no path of the result, so it can be moved."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import msgspec

from rae_core.products import footprint
from rae_core.raster.crs import name_of
from rae_core.raster.datasets import open_dataset
from rae_core.raster.source import Source
from rae_core.stac.origin import Origin
from rae_core.util.names import split
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import FIELD, RESULT, TERRAIN, Result, registration_of
from rae_tasks.storage.serialization import to_json

FORMAT_VERSION = 1  # of the fields that start with rae:
_COG, _VRT = "image/tiff; application=geotiff; profile=cloud-optimized", "application/xml"
_ASSETS = {  # file: key, media type, role, title
    folder.REGISTERED: ("registered", _COG, "data", "The corrected image"),
    folder.ACCURACY: ("accuracy", _COG, "metadata", "Sigma, in reference pixels and in metres"),
    folder.DISPLACEMENT: ("displacement", _COG, "metadata", "Motion of the ground, and its sigma"),
    folder.VELOCITY: ("velocity", _VRT, "metadata", "Velocity of the ground, and its sigma"),
    folder.DIFFERENCE: ("difference", _COG, "metadata", "Height above the reference"),
    folder.CORRECTED: ("corrected", _VRT, "source", "The untouched pixels with a corrected geotransform"),
    folder.REFINED: ("refined", _VRT, "source", "The untouched pixels with refined RPCs"),
    folder.GCPS: ("gcps", _VRT, "source", "The untouched pixels with corrected control points"),
    folder.REFINED_RPC: ("refined_rpc", "text/plain", "metadata", "The refined RPCs"),
    folder.TIE_POINTS: ("tiepoints", "application/geo+json", "metadata", "The validated matches"),
    folder.REPORT: ("report", "text/html", "metadata", "Report"),
    TERRAIN: ("terrain", "application/x-hdf5", "metadata", "The heights of the model"),
    FIELD: ("field", "application/x-hdf5", "metadata", "The dense field of the model"),
}
_EXTENSIONS = {"eo": "eo/v1.1.0", "file": "file/v2.1.0", "proj": "projection/v2.0.0", "view": "view/v1.0.0"}
_ANY_TIME = {"start_datetime": "1900-01-01T00:00:00Z", "end_datetime": "2100-01-01T00:00:00Z"}  # STAC demands a time


@dataclass(frozen=True)
class Scene:
    """What an Item tells beyond the result. `date` is ISO 8601 in UTC, and `origins` are the inputs' Items by role."""

    name: str
    date: str | None
    origins: dict[str, Origin]


def write_item(draft: Path, result: Result, template: Source, scene: Scene, clipped: bool = True) -> None:
    """Describe the files in `draft`. If `clipped`, the corrected image is the part that lies on the reference."""
    assets = {
        key: {"href": f"./{name}", "type": media, "title": title, "roles": [role], **_facts(draft / name, media)}
        for name, (key, media, role, title) in _ASSETS.items()
        if (draft / name).exists()
    }
    assets["result"] = {"href": f"./{RESULT}", "type": "application/json", "title": "Result", "roles": ["metadata"]}
    properties = _properties(result, scene)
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
        "links": [_derived_from(role, image.path, scene.origins.get(role)) for role, image in result.inputs.items()],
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


def _facts(path: Path, media: str) -> dict[str, Any]:
    facts: dict[str, Any] = {"file:size": path.stat().st_size}
    if media == _COG:
        with open_dataset([str(path)]) as dataset:
            if crs := name_of(dataset.crs):
                coded = crs.startswith("EPSG:")
                facts |= {"proj:code": crs if coded else None, "proj:shape": dataset.shape}
                facts |= {} if coded else {"proj:wkt2": dataset.crs.to_wkt(version="WKT2_2019")}
                facts["proj:transform"] = dataset.transform[:6]
    return facts


def _derived_from(role: str, path: str, origin: Origin | None) -> dict[str, Any]:
    link = {"rel": "derived_from", "href": split(path).container, "title": role, "rae:role": role}
    if origin is None:
        return link
    return link | {"href": origin.href, "type": "application/geo+json", "rae:id": origin.id, "rae:asset": origin.asset}
