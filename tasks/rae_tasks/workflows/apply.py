"""Correcting other rasters of the template's scene with a finished result."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from rae_core.errors import InputError
from rae_core.products.registration import Registration
from rae_core.raster.assumptions import Assumption
from rae_core.raster.georeference.crs import body_of
from rae_core.raster.georeference.placing import shared_part
from rae_core.raster.read.source import Header, Source, describe, read_header
from rae_core.raster.stores.names import location, real, stem, subdataset_stem
from rae_core.raster.stores.objects import Location
from rae_core.raster.vendors.choosing import Choice, present_images
from rae_core.raster.vendors.finding import at_once, product_named
from rae_core.raster.vendors.product import Product
from rae_core.stac.assets import without_twins
from rae_core.stac.item import ItemImage
from rae_tasks.outputs.arrays.inputs import opened
from rae_tasks.outputs.result import Result, read_result, registration_of
from rae_tasks.planning.items import read_items, with_meanings
from rae_tasks.planning.options import absolute, canonical
from rae_tasks.storage.atomic import commit, scratch
from rae_tasks.workflows.apply_vectors import correct_vectors, is_vector_file

PathLike = str | os.PathLike[str]
_OPTIONS = ("--resampling", "--subdataset", "--guess-fill")  # that an assumption may name
_log = logging.getLogger("rae")


@dataclass(frozen=True)
class _Raster:
    """One to correct into `file_name`. It is `optional` if a product lists it, as it may another swath's."""

    source: Source
    file_name: str
    optional: bool = False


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
    Of a STAC Item, the `asset` or assets are corrected, by default all that hold images. Of a vendor's product,
    every band is, unless `subdataset` names some. A file of vectors that were drawn on the template keeps its format.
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
    vectors = list(filter(is_vector_file, names))
    names = [name for name in names if name not in vectors]
    rasters_to_correct = [raster for name in names for raster in _rasters_of(name, wanted, subdataset, nodata)]
    folder = location(out)
    _check_targets(rasters_to_correct, folder)
    date = _date_of_product(result) if any(raster.source.acquisition for raster in rasters_to_correct) else None
    written: list[Path | str] = []
    for raster in rasters_to_correct:
        source, target = replace(raster.source, guess_fill=guess), folder / raster.file_name
        if raster.optional and (problem := _why_not_a_sibling(registration, source)):
            _log.warning("rae: left out. %s", problem)
            continue
        with scratch(folder) as draft:
            draft.mkdir()
            band = _band_of_heights(result, source, heights)
            lowering = lowering_of(registration, result.vertical, band) if band else None
            assumed = write_at_own_resolution(draft / target.name, registration, source, method, lowering)
            commit(draft / target.name, target)
        _tell(source, [*source.assumptions, *_as_a_sibling(registration, source, date), *assumed])
        written.append(target if isinstance(target, Path) else str(target))
    if rasters_to_correct and not written:
        raise InputError(f"{names[0]}: none of its images lies on the template. Give the template's own product.")
    return written + correct_vectors(registration, vectors, folder)


def _rasters_of(name: str, assets: list[str], subdataset: str | None, nodata: float | None) -> list[_Raster]:
    """A raster stands for itself, and a STAC Item or a product for all of its images."""
    if items := read_items([name], next(iter(assets), None), "--asset"):
        if len(items) > 1:
            raise InputError(f"{name}: it holds {len(items)} Items. Pick the template's, as COLLECTION#ID.")
        return _assets_of(name, assets or _image_keys(items[0]), subdataset, nodata)
    if not subdataset and (product := product_named(name)):
        return _images_of(product, nodata)
    header = read_header([name], subdataset=subdataset, nodata=nodata, subdataset_flag="--subdataset")
    return [_Raster(_source(header), _file_name(header.source, subdataset))]


def _image_keys(item: ItemImage) -> list[str]:
    keys = [asset.key for asset in without_twins([asset for asset in item.assets if asset.is_image])]
    if others := [asset.key for asset in item.assets if asset.is_raster and asset.key not in keys]:
        _log.warning(
            "rae: left out as previews, masks or second formats: %s. --asset NAME corrects one.", ", ".join(others)
        )
    return keys


def _assets_of(name: str, keys: list[str], subdataset: str | None, nodata: float | None) -> list[_Raster]:
    """Named like their files, or by their keys where those names are alike."""
    items = {item.asset.href: item for key in keys for item in read_items([name], key, "--asset")}
    rasters = {}
    for href, item in items.items():
        fill = item.nodata if nodata is None else nodata
        header = read_header([href], subdataset=subdataset, nodata=fill, subdataset_flag="--subdataset")
        source = _source(replace(header, source=with_meanings(header, item)))
        rasters[item.asset.key] = _Raster(source, _file_name(source, subdataset))
    counts = Counter(raster.file_name.casefold() for raster in rasters.values())
    return [
        replace(raster, file_name=re.sub(r"[^\w.+-]", "_", key) + ".tif")
        if counts[raster.file_name.casefold()] > 1
        else raster
        for key, raster in rasters.items()
    ]


def _images_of(product: Product, nodata: float | None) -> list[_Raster]:
    """Each band once, at its own resolution."""
    present = present_images(product)
    if missing := [image.key for image in product.images if image not in present]:
        _log.warning(
            "rae: %s: left out, since their files are missing: %s.", product.acquisition.id, ", ".join(missing)
        )
    if product.virtual:
        _log.warning("rae: left out as virtual bands, which have no file: %s.", ", ".join(product.virtual))
    tiles = {tile for image in product.images for tile in image.tiles}
    if copies := [image.key for image in product.spares if image.file not in tiles]:
        _log.warning("rae: left out as coarser copies: %s. --subdataset NAME corrects one.", ", ".join(copies))
    headers = [describe(Choice(str(image.file), None, product, image), nodata=nodata) for image in present]
    return [_Raster(_source(header), _file_name(header.source, None), optional=True) for header in headers]


def _source(header: Header) -> Source:
    for warning in header.warnings:
        _log.warning("Warning: %s", warning)
    return header.source


def _date_of_product(result: Result) -> str | None:
    """The template's, if it is a product that is still there."""
    if not result.inputs["template"].product:
        return None
    with opened(result, "template") as template:
        return template.acquisition.date if template and template.acquisition else None


def _as_a_sibling(registration: Registration, raster: Source, date: str | None) -> list[Assumption]:
    """What giving a raster the correction of the template, which was taken at `date`, rests on."""
    found = []
    if raster.crs is None or registration.geometry.template.georeference.as_stated.method == "none":
        evidence = "no georeferencing links the two"
        found.append(Assumption("georeferencing", "it is taken to cover the template's frame", evidence))
    own = raster.acquisition.date if raster.acquisition else None
    if own and date and not at_once(own, date):
        evidence = f"it was taken at {own}, and the template at {date}"
        found.append(Assumption("date", "the template's correction may not hold for it", evidence, doubtful=True))
    return found


def _tell(raster: Source, assumptions: list[Assumption]) -> None:
    """All but those that only bear on matching, with the options that this command has."""
    for each in assumptions:
        option = f"--{each.option.removeprefix('--')}" if each.option else None
        told = replace(each, option=option if option and option.startswith(_OPTIONS) else None)
        if each.about not in ("kind", "bands", "mask"):
            _log.warning("%s %s", "Warning:" if each.doubtful else "rae:", told.sentence(raster.name))


def _file_name(source: Source, subdataset: str | None) -> str:
    file, part = stem(source.names[0]), subdataset_stem(source.names[0])
    return f"{file}_{part}.tif" if subdataset and part else f"{part or file}.tif"


def _check_targets(rasters: list[_Raster], folder: Location) -> None:
    counts = Counter(raster.file_name.casefold() for raster in rasters)  # as Windows and macOS compare them
    inputs = {real(name) for raster in rasters for name in raster.source.files}
    for raster in rasters:
        if real(folder / raster.file_name) in inputs:
            raise InputError(f"{raster.source.name}: its output would replace an input. Choose another --out.")
        if counts[raster.file_name.casefold()] > 1:
            raise InputError(
                f"{raster.source.name}: two inputs would both become {raster.file_name}. "
                "Apply them to separate folders."
            )


def _why_not_a_sibling(registration: Registration, raster: Source) -> str | None:
    """Another swath or granule may touch the template, but its correction would be extrapolated."""
    from rae_core.products.rasters import sibling_mappings

    try:
        sibling_mappings(registration, raster)
    except InputError as error:
        return str(error)
    own, other = raster.georeference, registration.geometry.template.georeference.as_stated
    if body_of(own.crs) and body_of(other.crs) and (share := shared_part(own, other)) < 0.5:
        return f"{raster.name}: only {share:.0%} of it lies on the template. Register it on its own."
    return None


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
    _log.warning("rae: %s %s. --heights %s overrules that.", raster.name, verdict, "no" if is_dem else "yes")
    return raster.band if is_dem else None
