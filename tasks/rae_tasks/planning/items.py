"""Inputs that are STAC Items: which rasters they stand for, and the options that they fill in."""

import dataclasses

from msgspec.structs import replace

from rae_core.errors import InputError
from rae_core.geometry.viewing import View
from rae_core.raster.bands.meanings import Meaning, completed
from rae_core.raster.read.source import Header, Source
from rae_core.stac.documents import read_listing
from rae_core.stac.item import ItemImage, read_item
from rae_core.stac.listing import expand_items
from rae_tasks.planning.options import ImageOptions


def read_items(paths: list[str], asset: str | None, flag: str) -> list[ItemImage]:
    """The Items that are the tiles of one image; none if it is given as rasters. `flag` chooses the `asset`."""
    names = []
    for path in paths:
        listing = read_listing(path)
        names += [name for _, name in expand_items(path, fresh=False)] if listing else [path]
    items = [read_item(name, asset, flag) for name in names]
    if any(items) and not all(items):
        raise InputError(f"{paths[0]}: its tiles mix STAC Items and rasters. Give all of them in one form.")
    return list(filter(None, items))


def hrefs(items: list[ItemImage]) -> list[str]:
    return [item.asset.href for item in items]


def with_meanings(header: Header, item: ItemImage) -> Source:
    """The source, with what its Item says about its bands where that fits their number."""
    source, meanings = header.source.assuming(*item.assumptions), item.meanings
    if len(meanings) == 1 < header.band_count:
        meanings = (dataclasses.replace(meanings[0], name=None, common_name=None),) * header.band_count
    if len(meanings) != header.band_count or set(meanings) == {Meaning()}:
        return source
    of_product = source.meanings or [Meaning()] * header.band_count
    return dataclasses.replace(source, meanings=tuple(map(completed, meanings, of_product)))


def filled_in(options: ImageOptions, item: ItemImage) -> ImageOptions:
    """What the user gave wins over what the Item says."""
    return replace(
        options,
        band=options.band or item.band,
        kind=options.kind or (None if options.sensor else item.kind),
        nodata=item.nodata if options.nodata is None else options.nodata,
    )


def displacing_view(item: ItemImage, source: Source) -> View | None:
    """The Item's view, if relief still displaces the image. Catalogues also give it for orthorectified ones."""
    method = source.georeference.method
    raw = item.on_the_ellipsoid if method == "geotransform" else method != "rpc"
    return item.view if raw and source.kind in ("optical", "sar") else None
