"""Finding the Items in a STAC file or at a URL.

An input names one Item of several as `collection.json#ID`. A document's links are followed only to list its Items,
and only on its own server.
"""

import json
import posixpath
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urljoin, urlsplit

from rae_core.errors import InputError
from rae_core.raster.fingerprint import run_token, stamps
from rae_core.raster.remote import fetch
from rae_core.util.names import absolute, is_http, is_local, location, stem
from rae_core.util.objects import object_named
from rae_core.util.text import read_text

Json = dict[str, Any]
_JSON = re.compile(r"(?<!/zarr)\.(geo)?json$", re.IGNORECASE)
_API = re.compile(r"/(items(/[^/]+)?|search|collections/[^/]+)/?$")
_RASTER = re.compile(r"\.(tiff?|jp2|vrt|nc|h5|zarr|png|jpe?g)$", re.IGNORECASE)
_MOST_DOCUMENTS = 10_000
_MOST_REMEMBERED = 64


@dataclass(frozen=True)
class Document:
    """The JSON of an Item, an ItemCollection, a Collection or a Catalog, and where it was read."""

    href: str
    content: Json

    @property
    def is_item(self) -> bool:
        return self.content.get("type") == "Feature" or {"assets", "properties"} <= self.content.keys()

    @property
    def id(self) -> str:
        return str(self.content.get("id") or stem(self.href))

    def resolve(self, href: str) -> str:
        """The name of what a link or an asset of this document points at."""
        if is_http(self.href):
            return href if href.startswith("/vsi") else absolute(urljoin(self.href, href))
        if not is_local(href):
            return absolute(href)
        if not is_local(self.href):
            scheme, slashes, path = self.href.rpartition("://")
            return scheme + slashes + posixpath.normpath(posixpath.join(posixpath.dirname(path), href))
        plain, decoded = (absolute(each, Path(self.href).parent) for each in (href, unquote(href)))
        return decoded if Path(decoded).exists() else plain

    def links(self, *relations: str) -> list[Json]:
        links = self.content.get("links")
        found = [link for link in links if isinstance(link, dict)] if isinstance(links, list) else []
        return [link for link in found if link.get("rel") in relations and isinstance(link.get("href"), str)]


@dataclass(frozen=True)
class Listing:
    """A `document` and its Items, by the name of each as an input. One that cannot be read is None."""

    document: Document
    items: dict[str, Document | None]


_remembered: dict[str, tuple[object, Listing | None]] = {}


def container_of(name: str) -> str:
    """A name without the id of the Item that it picks."""
    container, mark, _ = name.rpartition("#")
    return container if mark and _may_be_stac(container) and not (is_local(name) and Path(name).exists()) else name


def read_listing(name: str, *, fresh: bool = False) -> Listing | None:
    """None if the name is not that of a STAC document. A remote one is read once in a run, unless `fresh`."""
    if not _may_be_stac(name):
        return None
    stamp = stamps([name]) if is_local(name) else run_token()
    known = _remembered.pop(name, None)
    if fresh or known is None or known[0] != stamp:
        document = _read(name)
        known = stamp, Listing(document, _items_of(document)) if document else None
    _remembered[name] = known
    if len(_remembered) > _MOST_REMEMBERED:
        del _remembered[next(iter(_remembered))]
    return known[1]


def find_item(name: str) -> Document | None:
    """The one Item that an input names. None for any other input, also for a collection of several."""
    container = container_of(name)
    listing = read_listing(container)
    if container == name:
        if listing is None or len(listing.items) != 1:
            return None
        ((name, item),) = listing.items.items()
        return item or _item_at(name)
    wanted = unquote(name[len(container) + 1 :])
    if listing is None:
        raise InputError(f"{container}: it is not STAC, so it has no Item {wanted}. Drop the part from #.")
    for found in (listing, None):  # a remote collection may have grown since it was read
        items = (found or read_listing(container, fresh=True) or listing).items.values()
        if item := next((each for each in items if each and each.id == wanted), None):
            return item
    ids = ", ".join([each.id for each in items if each][:5]) + ", ..." * (len(items) > 5)
    raise InputError(f"{container}: it has no Item {wanted}. Choose one of its {len(items)}: {ids}")


def _may_be_stac(name: str) -> bool:
    """By the name alone, so that no raster is opened for it. The URLs of an API have no extension."""
    path = urlsplit(name).path if is_http(name) else name
    if _JSON.search(path):
        return is_http(name) or is_local(name) or object_named(name) is not None
    return is_http(name) and bool(_API.search(path)) and not _RASTER.search(path)


def _read(name: str) -> Document | None:
    if is_local(name) and not Path(name).exists():
        raise InputError(f"{name}: no such file. Check the path.")
    text = fetch(name, starting=b"{").decode("utf-8-sig", "replace") if is_http(name) else read_text(location(name))
    if not text.lstrip().startswith("{"):
        return None
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: it is not valid JSON ({error}). Correct it, or download it again.") from None
    features = content.get("features")
    if content.get("type") == "FeatureCollection" and isinstance(features, list):
        is_stac = not features or any(isinstance(each, dict) and "assets" in each for each in features)
    else:  # GDAL itself reads tiled assets
        is_stac = "stac_version" in content and "tiled-assets" not in str(content.get("stac_extensions"))
    return Document(name, content) if is_stac else None


def _item_at(name: str) -> Document:
    document = _read(name)
    if document is None or not document.is_item:
        raise InputError(f"{name}: it is not a STAC Item. Correct the link to it.")
    return document


def _items_of(root: Document) -> dict[str, Document | None]:
    """Through the pages of an API, and down through a static catalogue."""
    if root.is_item:
        return {root.href: root}
    items: dict[str, Document | None] = {}
    queue, seen = [root], {root.href}
    for document in queue:
        features = document.content.get("features")
        for feature in features if isinstance(features, list) else ():
            item = Document(document.href, feature if isinstance(feature, dict) else {})
            first = items.setdefault(f"{root.href}#{quote(item.id, safe='')}", item)
            if first and first.content != item.content:
                raise InputError(f"{root.href}: two different Items have the id {item.id}. Give each its own.")
        for link in document.links("item", "items", "child", "next"):
            href = _followed(document, link)
            if href in seen:
                continue
            seen.add(href)
            if len(seen) > _MOST_DOCUMENTS:
                raise InputError(f"{root.href}: it links to over {_MOST_DOCUMENTS:,} documents. Give a part of it.")
            if link["rel"] != "item":
                queue += filter(None, [_read(href)])
                continue
            try:
                items[href] = _item_at(href)
            except InputError:  # it fails alone, when it is used
                items[href] = None
    return items


def _followed(document: Document, link: Json) -> str:
    href = document.resolve(link["href"])
    if _server(href) != _server(document.href) or str(link.get("method", "GET")).upper() != "GET":
        raise InputError(
            f"{document.href}: its {link['rel']} link to {href} leads to another server or needs POST, and is not "
            "followed. Save all of the Items as one ItemCollection without that link, or give them one by one."
        )
    return href


def _server(name: str) -> tuple[str, str]:
    parts = urlsplit("" if is_local(name) else name)
    return parts.scheme.lower(), parts.netloc.rpartition("@")[2].lower()
