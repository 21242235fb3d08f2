"""Choosing among the assets of an Item: the image to match, and its cloud mask."""

import re
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from rae_core.errors import InputError
from rae_core.raster.bands.hints import names_an_image
from rae_core.raster.bands.quality import Codes, usual_codes
from rae_core.raster.stores.names import label

_RASTER_TYPE = re.compile(r"^image/|netcdf|hdf|zarr|vrt", re.IGNORECASE)
_RASTER_FILE = re.compile(r"\.(tiff?|jp2|vrt|nc|h5|hdf|zarr|img|hgt|ntf|png|jpe?g)$", re.IGNORECASE)
_NOT_DATA = {"thumbnail", "overview", "metadata", "graphic", "source", "cloud", "saturation", "data-mask"}
_PREVIEW = re.compile(r"thumb|browse|preview|quick.?look|opacity", re.IGNORECASE)
_FORMAT_SUFFIX = re.compile(r"[-_.](jp2|tiff?|cog|nc|hdf)$", re.IGNORECASE)
_PREFERRED = ("red", "pan", "vv", "hh")  # red is the band that is taken of an MTL file too
_BAD_CLASS = re.compile(r"cloud|cirrus|shadow|no.?data|fill|defective", re.IGNORECASE)
_NOT_BAD = re.compile(r"confidence|clear|free|\b(no|not|non)[\W_]+(cloud|cirrus|shadow)|topograph|cast", re.IGNORECASE)


@dataclass(frozen=True)
class Asset:
    """`href` is a name that GDAL opens. `fields` are the asset's own, and `bands` has the fields of each band."""

    key: str
    href: str
    fields: dict[str, Any]
    bands: list[dict[str, Any]]

    @property
    def roles(self) -> set[str]:
        return set(map(str, self.fields.get("roles") or ()))

    @property
    def is_raster(self) -> bool:
        return bool(_RASTER_TYPE.search(str(self.fields.get("type"))) or _RASTER_FILE.search(label(self.href)))

    @property
    def is_image(self) -> bool:
        """Whether it holds measurements, and not a preview, codes or angles."""
        ancillary = self.roles & _NOT_DATA or _PREVIEW.search(self.key) or not names_an_image(self.key)
        return self.is_raster and not ancillary

    @property
    def format_rank(self) -> int:
        """Of one image in several formats, the lowest is the cheapest to read in parts."""
        form = f"{self.fields.get('type')} {PurePath(label(self.href)).suffix}".lower()
        return 0 if "cloud-optimized" in form else 1 if "tif" in form else 2

    def is_twin_of(self, other: "Asset") -> bool:
        """Whether it is the same image in another format: B04.jp2 of B04.tif, or `red-jp2` of `red`."""
        own, theirs = PurePath(label(self.href)), PurePath(label(other.href))
        same_name = own.stem == theirs.stem or _FORMAT_SUFFIX.sub("", self.key) == _FORMAT_SUFFIX.sub("", other.key)
        return same_name and own.suffix.lower() != theirs.suffix.lower() and _resolution(self) == _resolution(other)

    def band_named(self, name: str) -> int | None:
        """The number of the band with this name, common name or polarisation."""
        for number, band in enumerate(self.bands, 1):
            if name in (str(band.get(key)).lower() for key in ("name", "common_name", "eo:common_name")):
                return number
        words = re.split(r"[\W_]+", self.key.lower())
        polarisations = [str(each).lower() for each in self.fields.get("sar:polarizations") or ()]
        return 1 if len(self.bands) <= 1 and (name in words or polarisations == [name]) else None

    def codes(self) -> Codes:
        """Those of cloud, shadow and fill: well known, or by the classification extension."""
        if usual := usual_codes(f"{self.key} {label(self.href)}"):
            return usual
        fields = self.fields | (self.bands[0] if self.bands else {})
        classes, flags = (fields.get(f"classification:{key}") or () for key in ("classes", "bitfields"))
        named = [str(each.get("name") or each.get("description")) for each in (*classes, *flags)]
        if not any("cloud" in name.lower() for name in named):
            return Codes()
        bad = [bool(_BAD_CLASS.search(name) and not _NOT_BAD.search(name)) for name in named]
        return Codes(
            tuple(int(each["value"]) for each, is_bad in zip(classes, bad, strict=False) if is_bad),
            tuple(
                int(each["offset"])
                for each, is_bad in zip(flags, bad[len(classes) :], strict=True)
                if is_bad and each.get("length") == 1
            ),
        )


def by_key(assets: list[Asset], wanted: str) -> Asset | None:
    """In any case, and with or without the extension that some keys have."""
    exact = [each for each in assets if each.key == wanted]
    loose = [each for each in assets if wanted.lower() in (each.key.lower(), PurePath(each.key).stem.lower())]
    return next(iter(exact + loose), None)


def choose_image(assets: list[Asset], wanted: str | None, item: str, flag: str) -> tuple[Asset, int | None]:
    """The asset, and the band in it if `wanted` names one of several. `item` and `flag` are for messages."""
    rasters, images = [each for each in assets if each.is_raster], [each for each in assets if each.is_image]
    if wanted and (asset := by_key(assets, wanted)):
        return asset, None
    # Landsat's near infrared is nir08, and Sentinel-2's is nir.
    names = [wanted.lower(), *(["nir08"] * (wanted.lower() == "nir"))] if wanted else _PREFERRED
    for name in names:
        if having := [each for each in images if each.band_named(name)]:
            asset = min(having, key=lambda each: (len(each.bands) > 1, _resolution(each), each.format_rank))
            return asset, asset.band_named(name) if wanted and len(asset.bands) > 1 else None
    if images and not wanted:
        return min(images, key=lambda each: ("data" not in each.roles, _resolution(each), each.format_rank)), None
    if not rasters:
        raise InputError(f"{item}: none of its assets is a raster. Give an Item of an image.")
    problem = f"it has no asset or band {wanted}" if wanted else "none of its assets looks like an image"
    raise InputError(f"{item}: {problem}. Choose one of {', '.join(map(_described, rasters))} with {flag}.")


def without_twins(assets: list[Asset]) -> list[Asset]:
    """Each image once, in its best format."""
    kept: list[Asset] = []
    for asset in sorted(assets, key=lambda each: each.format_rank):
        if not any(asset.is_twin_of(other) for other in kept):
            kept.append(asset)
    return [asset for asset in assets if asset in kept]


def cloud_mask(assets: list[Asset]) -> Asset | None:
    """The finest one whose codes are known; else one that has the role of a cloud mask."""
    rasters = [each for each in assets if each.is_raster]
    masks = [each for each in rasters if each.codes()] or [each for each in rasters if "cloud" in each.roles]
    return min(masks, key=lambda each: (not usual_codes(each.key), _resolution(each), each.format_rank), default=None)


def _resolution(asset: Asset) -> float:
    stated = asset.fields.get("gsd") or (asset.bands[0].get("gsd") if asset.bands else None)
    return float(stated) if isinstance(stated, int | float) else float("inf")


def _described(asset: Asset) -> str:
    names = [band.get("common_name") or band.get("eo:common_name") for band in asset.bands]
    others = [str(name) for name in names if name and name != asset.key]
    return asset.key + (f" ({' '.join(others)})" if others else "")
