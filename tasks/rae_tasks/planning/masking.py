"""From an image's options, and its product or STAC Item, to its mask."""

from dataclasses import replace

from rae_core.errors import InputError
from rae_core.raster.bands.quality import Codes
from rae_core.raster.masks.exclusion import Mask, MaskLayer, describe_clouds, describe_layer, describe_quality
from rae_core.raster.read.source import Source
from rae_core.raster.vendors.product import CloudMask
from rae_core.stac.assets import by_key
from rae_tasks.planning.inputs import Input

_NONE = "none"  # the quality band that switches off the cloud mask of a product or an Item


def plan_mask(image: Input, source: Source, warnings: list[str]) -> Mask | None:
    """`source` is the image as its own georeferencing places it, which is where masks are laid on it."""
    files = ((image.options.mask, False), (image.options.keep, True))
    layers = [describe_layer(path, source, keep=keep) for path, keep in files if path]
    layers += _quality_layers(image, source, warnings)
    return Mask(tuple(layers), source.georeference) if layers else None


def _quality_layers(image: Input, source: Source, warnings: list[str]) -> list[MaskLayer]:
    """Of the quality band that the user names, or else of the cloud mask that came with the image."""
    options, flag = image.options, f"--{image.role}-quality"
    codes, band = Codes(_listed(options.quality_values), _listed(options.quality_bits)), options.quality_band
    if options.quality:
        return [describe_quality([options.quality], band, codes, source, flag)]
    if (band or "").lower() != _NONE:
        if any(by_key(item.assets, band) if band else item.mask for item in image.items):
            return _of_items(image, codes, source, flag, warnings)
        wanted = [each for each in image.header.clouds if not band or band.lower() == each.title.lower()]
        if clouds := next((each for each in wanted if each.file.is_file()), None):
            return _of_product(clouds, codes, source, warnings)
        if band:
            return [describe_quality(paths, band, codes, source, flag) for paths in _rasters(image, image.paths)]
    if codes:
        raise InputError(f"{source.name}: codes are given, but no quality band. Add {flag} or {flag}-band.")
    return []


def _of_items(image: Input, codes: Codes, source: Source, flag: str, warnings: list[str]) -> list[MaskLayer]:
    band, name = image.options.quality_band, image.items[0].origin.href
    assets = list(filter(None, (by_key(item.assets, band) if band else item.mask for item in image.items)))
    key, codes = assets[0].key, codes or assets[0].codes()
    if not (codes or band):
        warnings.append(
            f"{name}: its cloud mask {key} is not used, since its codes are not known. "
            f"Give {flag}-values or {flag}-bits."
        )
        return []
    try:
        rasters = _rasters(image, [asset.href for asset in assets])
        return [replace(describe_quality(paths, "1", codes, source, flag), title=key) for paths in rasters]
    except InputError as error:
        raise InputError(f"{name}: its mask {key} is unusable. {error} Or do without it: {flag}-band {_NONE}") from None


def _rasters(image: Input, tiles: list[str]) -> list[list[str]]:
    """A library's tiles may lie on several lattices, and codes must not be interpolated: each is a raster alone."""
    return [[tile] for tile in tiles] if image.from_library else [tiles]


def _of_product(clouds: CloudMask, codes: Codes, source: Source, warnings: list[str]) -> list[MaskLayer]:
    """An image can be matched without its mask, so one that cannot be read costs only a warning."""
    try:
        return describe_clouds(replace(clouds, codes=codes) if codes and clouds.codes else clouds, source)
    except InputError as error:
        warnings.append(f"{source.name}: its cloud mask {clouds.title} is not used. {error}")
        return []


def _listed(numbers: int | tuple[int, ...] | None) -> tuple[int, ...]:
    return (numbers,) if isinstance(numbers, int) else numbers or ()
