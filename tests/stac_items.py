"""Making STAC Items for tests, and validating ours without a network."""

import functools
import json
from importlib.resources import files
from pathlib import Path

import pystac
from pystac.validation import JsonSchemaSTACValidator


def item(name, href, date="2024-05-01T10:30:00Z", properties=None, **assets):
    """With `href` as its red band. Other assets are hrefs or whole."""
    assets = {"B04": {"href": str(href), "eo:bands": [{"name": "B04", "common_name": "red"}]}} | assets
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": name,
        "geometry": None,
        "properties": {"datetime": date, **(properties or {})},
        "links": [],
        "assets": {key: each if isinstance(each, dict) else {"href": str(each)} for key, each in assets.items()},
    }


def collection(*items, **links):
    links = [{"rel": rel, "href": href} for rel, href in links.items()]
    return {"type": "FeatureCollection", "features": items, "links": links}


def dump(path, document):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(json.dumps(document))
    return str(path)


@functools.cache
def _validator():
    """With the schemas that come with pystac. It cannot fetch others."""
    validator = JsonSchemaSTACValidator()
    for path in Path(str(files("pystac.extensions"))).glob("json-schema/*/*.json"):
        uri = f"https://stac-extensions.github.io/{path.parent.name}/{path.stem}/schema.json"
        validator.schema_cache[uri] = json.loads(path.read_text())
    # The projection extension refers to these, for fields that our Items do not have.
    for uri in ("https://proj.org/schemas/v0.7/projjson.schema.json", "https://geojson.org/schema/Polygon.json"):
        validator.schema_cache[uri] = {"$schema": "http://json-schema.org/draft-07/schema#", "not": {}}
    validator._get_schema = validator.schema_cache.__getitem__
    return validator


def valid_item(folder):
    """The `item.json` of a result, once it has passed the schemas and its files have their sizes."""
    document = json.loads((Path(folder) / "item.json").read_text())
    _validator().validate_core(document, pystac.STACObjectType.ITEM, document["stac_version"])
    for uri in document["stac_extensions"]:
        _validator().validate_extension(document, pystac.STACObjectType.ITEM, document["stac_version"], uri)
    for key, asset in pystac.Item.from_dict(document, href=str(Path(folder).absolute() / "item.json")).assets.items():
        size = Path(asset.get_absolute_href()).stat().st_size
        assert key == "result" or asset.extra_fields["file:size"] == size
    return document
