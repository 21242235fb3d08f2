"""The Items of a collection as inputs, for batches and stacks."""

import contextlib
import os

from rae_core.errors import InputError, RaeError
from rae_core.raster.stores.archives import is_archive
from rae_core.raster.stores.names import absolute, stem
from rae_core.raster.vendors.finding import products_in
from rae_core.stac.documents import container_of, find_item, read_listing


def list_items(collection: str | os.PathLike[str]) -> dict[str, str]:
    """The Items of a STAC file or URL as they are now: for each id, the name to give as an input.

    It may be an ItemCollection, with all of its pages, a Collection, a Catalog or one Item. Raises `InputError`.
    """
    name = absolute(collection)
    listing = read_listing(name, fresh=True)
    if listing is None:
        raise InputError(f"{name}: it is not STAC. Give the JSON of an ItemCollection, a Collection or an Item.")
    found: dict[str, str] = {}
    for each, item in listing.items.items():
        key = item.id if item else stem(each)
        found[each if key in found else key] = each
    return found


def expand_items(name: str, *, fresh: bool = True) -> list[tuple[str, str]]:
    """(a name for its folder, its input) of each Item of a collection, or each product in a folder of several.

    For any other input, of that alone.
    """
    listing = read_listing(name, fresh=fresh) if container_of(name) == name else None
    if listing is None:
        products = products_in(name)
        several = len(products) > 1 or any(is_archive(entry) for _, entry in products)
        return products if several else [(scene_name(name), name)]
    if not listing.items:
        raise InputError(f"{name}: it holds no Items. Widen the search that it came from.")
    return [(item.id if item else stem(each), each) for each, item in listing.items.items()]


def scene_name(name: str) -> str:
    """The id of an Item, whose file is often just item.json; else the stem of the file."""
    with contextlib.suppress(RaeError):
        if item := find_item(name):
            return item.id
    return stem(name)


def is_stac(name: str) -> bool:
    """Raises `InputError` for a document that cannot be read."""
    return read_listing(container_of(name)) is not None
