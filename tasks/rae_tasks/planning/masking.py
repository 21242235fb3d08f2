"""From an image's options to its mask."""

from rae_core.errors import InputError
from rae_core.raster.masks import Mask, describe_layer, describe_quality
from rae_core.raster.quality import Codes
from rae_core.raster.source import Source
from rae_tasks.planning.options import ImageOptions


def plan_mask(options: ImageOptions, paths: list[str], image: Source, role: str) -> Mask | None:
    """`paths` are those that were given for the image, in which a quality band may be."""
    files = ((options.mask, False), (options.keep, True))
    layers = [describe_layer(path, image, keep=keep) for path, keep in files if path]
    codes, flag = Codes(_listed(options.quality_values), _listed(options.quality_bits)), f"--{role}-quality"
    if options.quality or options.quality_band:
        holder = [options.quality] if options.quality else paths
        layers.append(describe_quality(holder, options.quality_band, codes, image, flag))
    elif codes:
        raise InputError(f"{image.name}: codes are given, but no quality band. Add {flag} or {flag}-band.")
    return Mask(tuple(layers), image.georeference) if layers else None


def _listed(numbers: int | tuple[int, ...] | None) -> tuple[int, ...]:
    return (numbers,) if isinstance(numbers, int) else numbers or ()
