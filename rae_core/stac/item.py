"""One image of a STAC Item, and what the Item says about it."""

import contextlib
import itertools
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from rae_core.errors import InputError
from rae_core.geometry.viewing import View
from rae_core.raster.assumptions import Assumption
from rae_core.raster.bands.dates import Period
from rae_core.raster.bands.hints import kind_named
from rae_core.raster.bands.meanings import Meaning
from rae_core.redaction import redacted
from rae_core.settings import Modality
from rae_core.stac.assets import Asset, choose_image, cloud_mask
from rae_core.stac.documents import Document, container_of, find_item
from rae_core.stac.origin import Origin
from rae_core.util.shared_state import ignoring_warnings

_LASTING = {
    "platform": str,
    "constellation": str,
    "mission": str,
    "instruments": list[str],
    "license": Annotated[str, Meta(pattern=r"^[\w\-.+]+$")],
    "eo:cloud_cover": Annotated[float, Meta(ge=0, le=100)],
    "view:sun_elevation": Annotated[float, Meta(ge=-90, le=90)],
}
_OF_A_BAND = ("eo:common_name", "eo:center_wavelength", "raster:scale", "raster:offset", "nodata", "unit", "gsd")
_SUN_AZIMUTH = ("view:sun_azimuth", "eo:sun_azimuth", "s2:mean_solar_azimuth")
_SENTINEL2_BAND = re.compile(r"B(\d\d?|8A)(\b|_)")
_OFFSET_APPLIED = "earthsearch:boa_offset_applied"
_LEVELS = ("sar:product_type", "product:type", "landsat:correction", "processing:level")
_ON_THE_ELLIPSOID = {"GEC", "L1G", "L1GS"}  # products on a map grid that still have their relief displacement


@dataclass(frozen=True)
class ItemImage:
    """`band` is set where a name picked one of the `asset`'s several. `mask` is the Item's cloud mask.

    `view` looks from the ground to the sensor. If the image is `on_the_ellipsoid`, a geotransform does not mean that
    it was orthorectified. `platform` is text in which to look for a sensor. `meanings` has one for each band
    that the asset lists, or one that holds for all. It was taken in the `period`.
    """

    origin: Origin
    asset: Asset
    band: int | None
    assets: list[Asset]
    mask: Asset | None
    kind: Modality | None
    nodata: float | None
    sun_azimuth: float | None
    view: View | None
    on_the_ellipsoid: bool
    platform: str
    meanings: tuple[Meaning, ...]
    period: Period
    assumptions: tuple[Assumption, ...]


def read_item(name: str, asset: str | None, flag: str) -> ItemImage | None:
    """None if the name is not that of one Item. `flag` is the option that chooses the `asset`, for messages."""
    document = find_item(name)
    if document is None:
        return None
    href = name if container_of(name) != name else document.href
    try:
        return _image(document, href, asset, flag)
    except InputError:
        raise
    except Exception as error:  # pystac, too, raises whatever a missing or mistyped field leads to
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0][:120]
        raise InputError(f"{href}: it is not a valid STAC Item ({problem}). Correct it, or give its raster.") from None


def _image(document: Document, href: str, wanted: str | None, flag: str) -> ItemImage:
    import pystac

    with ignoring_warnings():  # of deprecated Items and extensions
        item = pystac.Item.from_dict({"stac_version": "1.0.0"} | document.content | {"links": []})
    assets = [
        Asset(key, document.resolve(each.href), each.to_dict(), _bands(each.to_dict(), item.properties))
        for key, each in item.assets.items()
    ]
    asset, band = choose_image(assets, wanted, href, flag)
    fields = item.properties | asset.fields  # an asset's own override the Item's
    date = item.datetime or item.common_metadata.start_datetime
    assert date is not None  # pystac demands one of the two
    period = Period(
        _in_utc(item.common_metadata.start_datetime or date), _in_utc(item.common_metadata.end_datetime or date)
    )

    sun = _number(fields, *_SUN_AZIMUTH)
    lasting: dict[str, Any] = {} if sun is None else {"view:sun_azimuth": sun % 360}
    if not period.is_date:
        start, end = (f"{each.isoformat()}Z" for each in period)
        lasting |= {"datetime": None, "start_datetime": start, "end_datetime": end}
    for key, kind in _LASTING.items():
        with contextlib.suppress(msgspec.ValidationError):
            lasting[key] = msgspec.convert(fields.get(key), kind)
    zenith, azimuth = _number(fields, "view:incidence_angle"), _number(fields, "view:azimuth")
    # STAC's azimuth looks from the platform to the scene.
    view = View(zenith, (azimuth + 180) % 360) if zenith and zenith < 89 and azimuth is not None else None
    platform = str(fields.get("platform") or fields.get("eo:platform") or "")
    return ItemImage(
        origin=Origin(redacted(href), document.id, asset.key, _in_utc(date).isoformat(), lasting),
        asset=asset,
        band=band,
        assets=assets,
        mask=cloud_mask([each for each in assets if each is not asset]),
        kind=_kind(asset, fields, item.collection_id or ""),
        nodata=_number(fields | (asset.bands[(band or 1) - 1] if asset.bands else {}), "nodata"),
        sun_azimuth=sun,
        view=view,
        on_the_ellipsoid=any(str(fields.get(key)).upper() in _ON_THE_ELLIPSOID for key in _LEVELS),
        platform=f"{platform}\n{platform.replace('-', '_')}",
        meanings=tuple(_meaning(band, fields, asset) for band in asset.bands or [{}]),
        period=period,
        assumptions=(*_of_choice(asset, assets, wanted), *_of_offset(fields)),
    )


def _in_utc(date: datetime) -> datetime:
    return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date


def _of_choice(asset: Asset, assets: list[Asset], wanted: str | None) -> list[Assumption]:
    others = sum(each.is_image for each in assets) - 1
    taken = f"its asset {asset.key} is matched and exported, without the other {others}"
    return [Assumption("bands", taken, "it usually matches best", "asset")] if others > 0 and not wanted else []


def _of_offset(fields: dict[str, Any]) -> list[Assumption]:
    taken = "its reflectance gets no offset, whatever its bands state"
    return [Assumption("values", taken, f"its Item has {_OFFSET_APPLIED}")] if fields.get(_OFFSET_APPLIED) else []


def _bands(asset: dict[str, Any], properties: dict[str, Any]) -> list[dict[str, Any]]:
    """From STAC 1.1's `bands` and the extensions before it. The oldest Items give indexes into their own list.

    In 1.1, what all bands share may stand on the asset, and an asset of one band needs no list.
    """
    lists = [asset.get(key) or () for key in ("eo:bands", "raster:bands", "bands")]
    lists[0] = [properties["eo:bands"][each] if isinstance(each, int) else each for each in lists[0]]
    shared = {key: asset[key] for key in _OF_A_BAND if key in asset}
    bands = [{**shared, **eo, **raster, **common} for eo, raster, common in itertools.zip_longest(*lists, fillvalue={})]
    return bands or ([shared] if any(key.startswith("eo:") for key in shared) else [])


def _meaning(band: dict[str, Any], fields: dict[str, Any], asset: Asset) -> Meaning:
    """`fields` are the Item's and the asset's, which a band's own override."""
    stated = {key: fields[key] for key in ("raster:scale", "raster:offset", "unit") if key in fields} | band
    name, common_name, unit = (
        next((stated[key] for key in keys if isinstance(stated.get(key), str)), None)
        for keys in (["name"], ["eo:common_name", "common_name"], ["unit"])
    )
    scale, offset = _number(stated, "scale", "raster:scale"), _number(stated, "offset", "raster:offset")
    if scale is None and offset is None and len(asset.bands) <= 1 and _SENTINEL2_BAND.match(name or asset.key):
        scale, offset = _by_baseline(fields)
    if fields.get(_OFFSET_APPLIED) and offset == -0.1:  # the Item may go on stating what was taken out of the pixels
        offset = 0.0
    return Meaning(name or common_name, scale or 1.0, offset or 0.0, unit, common_name)


def _by_baseline(fields: dict[str, Any]) -> tuple[float | None, float | None]:
    """Sentinel-2's reflectance has had an offset since baseline 04.00."""
    is_sentinel2 = "sentinel-2" in f"{fields.get('platform')} {fields.get('constellation')}".lower()
    baseline = _number(fields, "s2:processing_baseline", *["processing:version"] * is_sentinel2)
    if baseline is None:
        return None, None
    return 1e-4, -0.1 if baseline >= 4 else 0.0


def _number(fields: dict[str, Any], *keys: str) -> float | None:
    """The first of these fields that holds a finite one, also as text."""
    for key in keys:
        with contextlib.suppress(KeyError, TypeError, ValueError):
            if math.isfinite(value := float(fields[key])):
                return value
    return None


def _kind(asset: Asset, fields: dict[str, Any], collection: str) -> Modality | None:
    if fields.get("rae:kind") in ("optical", "sar", "dem"):
        return fields["rae:kind"]
    if kind_named(" ".join([asset.key, *asset.roles])) == "dem":
        return "dem"
    if any(key.startswith("sar:") for key in fields):
        return "sar"
    spectral = any("common_name" in key or "wavelength" in key for band in asset.bands for key in band)
    return "optical" if spectral or "eo:cloud_cover" in fields else kind_named(collection)
