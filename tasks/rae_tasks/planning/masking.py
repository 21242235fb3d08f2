"""From an image's options, and its STAC Item, to its mask."""

from rae_core.errors import InputError
from rae_core.raster.masks import Layer, Mask, describe_layer, describe_quality
from rae_core.raster.quality import Codes
from rae_core.raster.source import Source
from rae_core.stac.assets import by_key
from rae_core.stac.item import ItemImage
from rae_tasks.planning.options import ImageOptions

_NONE = "none"  # the quality band that switches an Item's cloud mask off


def plan_mask(
    options: ImageOptions, paths: list[str], items: list[ItemImage], image: Source, role: str, warnings: list[str]
) -> Mask | None:
    """`paths` are those of the image, in which a quality band may be. `items` are where they came from, if STAC."""
    files = ((options.mask, False), (options.keep, True))
    layers = [describe_layer(path, image, keep=keep) for path, keep in files if path]
    codes, flag = Codes(_listed(options.quality_values), _listed(options.quality_bits)), f"--{role}-quality"
    band = options.quality_band
    unwanted = (band or "").lower() == _NONE
    assets = [] if options.quality or unwanted else [by_key(each.assets, band) if band else each.mask for each in items]
    if found := list(filter(None, assets)):
        name, key, codes = items[0].origin.href, found[0].key, codes or found[0].codes()
        if codes or band:
            layers.append(_of_assets([asset.href for asset in found], codes, image, flag, f"{name}: its mask {key}"))
        else:
            warnings.append(
                f"{name}: its cloud mask {key} is not used, since its codes are not known. "
                f"Give {flag}-values or {flag}-bits."
            )
    elif options.quality or (band and not unwanted):
        layers.append(describe_quality([options.quality] if options.quality else paths, band, codes, image, flag))
    elif codes:
        raise InputError(f"{image.name}: codes are given, but no quality band. Add {flag} or {flag}-band.")
    return Mask(tuple(layers), image.georeference) if layers else None


def _of_assets(paths: list[str], codes: Codes, image: Source, flag: str, subject: str) -> Layer:
    try:
        return describe_quality(paths, "1", codes, image, flag)
    except InputError as error:
        raise InputError(f"{subject} is unusable. {error} Or do without it: {flag}-band {_NONE}") from None


def _listed(numbers: int | tuple[int, ...] | None) -> tuple[int, ...]:
    return (numbers,) if isinstance(numbers, int) else numbers or ()
