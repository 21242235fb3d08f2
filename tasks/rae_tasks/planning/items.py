"""Inputs that are STAC Items: which rasters they stand for, and the options that they fill in."""

from msgspec.structs import replace

from rae_core.errors import InputError
from rae_core.geometry.viewing import View
from rae_core.raster.source import Source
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


def rasters_of(name: str, assets: list[str]) -> list[tuple[str, float | None]]:
    """(raster, its stated nodata) for `assets` of an Item, or for all of its images. A raster stands for itself."""
    found = read_items([name], next(iter(assets), None), "--asset")
    if not found:
        return [(name, None)]
    if len(found) > 1:
        raise InputError(f"{name}: it holds {len(found)} Items. Pick the template's, as COLLECTION#ID.")
    keys = assets or [each.key for each in found[0].assets if each.is_image]
    items = [item for key in keys for item in read_items([name], key, "--asset")]
    return list({item.asset.href: item.nodata for item in items}.items())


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
