"""Correcting other rasters of the template's scene with a finished result."""

import logging
import os
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from rae_core.errors import InputError
from rae_core.raster.source import Source, read_header
from rae_core.util.names import location, real, stem, subdataset_stem
from rae_tasks.outputs.result import Result, read_result, registration_of
from rae_tasks.planning.items import rasters_of
from rae_tasks.planning.options import absolute, canonical
from rae_tasks.storage.atomic import commit, scratch

PathLike = str | os.PathLike[str]


def apply(
    result: Result | PathLike,
    rasters: Iterable[PathLike],
    out: PathLike,
    *,
    resampling: str = "auto",
    subdataset: str | None = None,
    nodata: float | None = None,
    guess_fill: str = "auto",
    heights: str = "auto",
    asset: str | Iterable[str] | None = None,
) -> list[Path | str]:
    """Correct other bands of the template's scene, each at its own resolution, into GeoTIFFs in `out`.

    `subdataset`, `nodata` and `guess_fill` are as for a template, and hold for every raster. If the
    result removes a vertical offset, `heights` says whether the rasters are DEMs: yes, no, or auto to judge each.
    Of a STAC Item, the `asset` or assets are corrected, by default all that hold images.
    Returns their paths, or in a bucket their URLs. Raises `RefusedError` if the registration was refused.
    """
    from rae_core.products.heights import lowering_of
    from rae_core.products.rasters import write_at_own_resolution

    result = result if isinstance(result, Result) else read_result(result)
    registration = registration_of(result)
    if heights not in ("auto", "yes", "no"):
        raise InputError(f"--heights cannot be {heights!r}. Give auto, yes or no.")
    method = canonical("resampling", resampling)
    names = [absolute(name) for name in ([rasters] if isinstance(rasters, str | os.PathLike) else rasters)]
    subdataset, nodata = canonical("template_subdataset", subdataset), canonical("template_nodata", nodata)
    guess = canonical("template_guess_fill", guess_fill) != "off"
    wanted = [asset] if isinstance(asset, str) else list(asset or ())
    read = partial(read_header, subdataset=subdataset, subdataset_flag="--subdataset")
    found = [raster for name in names for raster in rasters_of(name, wanted)]
    products = [read([name], nodata=stated if nodata is None else nodata) for name, stated in found]
    for warning in (warning for product in products for warning in product.warnings):
        logging.getLogger("rae").warning("Warning: %s", warning)
    sources = [replace(product.source, guess_fill=guess) for product in products]
    folder = location(out)
    files = [(stem(source.names[0]), subdataset_stem(source.names[0])) for source in sources]
    targets = [folder / f"{file}_{part}.tif" if subdataset else folder / f"{part or file}.tif" for file, part in files]
    spellings = [target.name.casefold() for target in targets]  # as Windows and macOS compare them
    inputs = {real(name) for source in sources for name in source.files}
    for source, target in zip(sources, targets, strict=True):
        if real(target) in inputs:
            raise InputError(f"{source.name}: its output would replace an input. Choose another --out.")
        if spellings.count(target.name.casefold()) > 1:
            raise InputError(
                f"{source.name}: two inputs would both become {target.name}. Apply them to separate folders."
            )
    for source, target in zip(sources, targets, strict=True):
        with scratch(folder) as draft:
            draft.mkdir()
            band = _band_of_heights(result, source, heights)
            lowering = lowering_of(registration, result.vertical, band) if band else None
            write_at_own_resolution(draft / target.name, registration, source, method, lowering)
            commit(draft / target.name, target)
    return [target if isinstance(target, Path) else str(target) for target in targets]


def _band_of_heights(result: Result, raster: Source, heights: str) -> int | None:
    """The band that the result's vertical correction is for, if any."""
    from rae_core.products.heights import holds_heights

    if result.vertical is None or result.vertical.removed == "off" or heights == "no":
        return None
    if raster.fingerprint == result.inputs["template"].fingerprint:
        return result.inputs["template"].band
    if heights == "yes":
        return raster.band
    is_dem = holds_heights(raster, result.vertical)
    verdict = (
        "is taken for a DEM, and its heights are corrected"
        if is_dem
        else "is not taken for a DEM, and keeps its values"
    )
    logging.getLogger("rae").warning(
        "rae: %s %s. --heights %s overrules that.", raster.name, verdict, "no" if is_dem else "yes"
    )
    return raster.band if is_dem else None
