"""Finding the Items in a STAC file or at a URL.

An input names one Item of several as `collection.json#ID`. A document's links are followed only to list its Items,
and only on its own server.
"""

import json
import logging
import posixpath
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urljoin

from rae_core.errors import InputError
from rae_core.raster.stores.fingerprint import run_token, stamps
from rae_core.raster.stores.names import absolute, exists, is_http, is_local, location, stem, url_parts
from rae_core.raster.stores.objects import object_named
from rae_core.raster.stores.remote import fetch
from rae_core.raster.stores.text import parse_json, read_text
from rae_core.redaction import redacted

Json = dict[str, Any]
_JSON = re.compile(r"(?<!/zarr)\.(geo)?json$", re.IGNORECASE)
_API = re.compile(r"/(items(/[^/]+)?|search|collections/[^/]+)/?$")
_RASTER = re.compile(r"\.(tiff?|jp2|vrt|nc|h5|zarr|png|jpe?g)$", re.IGNORECASE)
_MOST_PAGES, _MOST_DOCUMENTS = 10_000, 100_000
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
            return href if href.startswith("/vsi") else absolute(urljoin(self.href, url_parts(href).geturl()))
        if not is_local(href):
            return absolute(href)
        if not is_local(self.href):
            scheme, slashes, path = self.href.rpartition("://")
            return scheme + slashes + posixpath.normpath(posixpath.join(posixpath.dirname(path), href))
        plain, decoded = (absolute(each, Path(self.href).parent) for each in (href, unquote(href)))
        return decoded if exists(decoded) else plain

    def links(self, *relations: str) -> list[Json]:
        links = self.content.get("links")
        found = [link for link in links if isinstance(link, dict)] if isinstance(links, list) else []
        return [link for link in found if link.get("rel") in relations and isinstance(link.get("href"), str)]


@dataclass(frozen=True)
class Listing:
    """A `document` and its Items, by the name of each as an input. One that cannot be read is None.

    `pages` are the documents that list them.
    """

    document: Document
    items: dict[str, Document | None]
    pages: tuple[str, ...] = ()


@dataclass(frozen=True)
class Request:
    """What is sent beside a URL: more `headers`, and for a POST a `body` of JSON."""

    headers: tuple[tuple[str, str], ...] = ()
    body: str | None = None


_PLAIN = Request()
_log = logging.getLogger("rae")
_remembered: dict[str, tuple[object, Listing | None]] = {}


def container_of(name: str) -> str:
    """A name without the id of the Item that it picks."""
    container, mark, _ = name.rpartition("#")
    return container if mark and may_be_stac(container) and not (is_local(name) and exists(name)) else name


def read_listing(name: str, *, fresh: bool = False) -> Listing | None:
    """None if the name is not that of a STAC document. A remote one is read once in a run, unless `fresh`."""
    if not may_be_stac(name):
        return None
    stamp = stamps([name]) if is_local(name) else run_token()
    known = _remembered.pop(name, None)
    if fresh or known is None or known[0] != stamp:
        document = _read(name)
        known = stamp, _listing_of(document) if document else None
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


def may_be_stac(name: str) -> bool:
    """By the name alone, so that no raster is opened for it. The URLs of an API have no extension."""
    path = url_parts(name).path if is_http(name) else name
    if _JSON.search(path):
        return is_http(name) or is_local(name) or object_named(name) is not None
    return is_http(name) and bool(_API.search(path)) and not _RASTER.search(path)


def _read(name: str, request: Request = _PLAIN) -> Document | None:
    if is_local(name) and not exists(name):
        raise InputError(f"{name}: no such file. Check the path.")
    if is_http(name):
        body = None if request.body is None else request.body.encode()
        text = fetch(name, b"{", dict(request.headers), body).decode("utf-8-sig", "replace")
    else:
        text = read_text(location(name))
    if not text.lstrip().startswith("{"):
        return None
    content = parse_json(text, name)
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


def _listing_of(root: Document) -> Listing:
    """Through the pages of an API, and down through a static catalogue."""
    if root.is_item:
        return Listing(root, {root.href: root}, (root.href,))
    items: dict[str, Document | None] = {}
    queue, seen = [(root, _PLAIN)], {(root.href, _PLAIN)}
    for document, asked in queue:
        _add_features(items, document, root)
        for link in document.links("item", "items", "child", "next"):
            href, request = _followed(document, link), _request(link, asked)
            if (href, request) in seen:
                if link["rel"] == "next":
                    _log.warning("rae: %s: its next page is an earlier one, so Items may be missing.", redacted(href))
                continue
            seen.add((href, request))
            if len(queue) > _MOST_PAGES or len(seen) > _MOST_DOCUMENTS:
                raise InputError(
                    f"{root.href}: it links to over {_MOST_PAGES:,} pages or {_MOST_DOCUMENTS:,} documents. "
                    "Give a part of it."
                )
            if link["rel"] == "item":
                items[href] = _item_or_none(href)
            elif page := _read(href, request):
                queue.append((page, request))
            elif link["rel"] == "next" or "json" in str(link.get("type", "json")):  # a link may offer a web page too
                raise InputError(
                    f"{href}: this further page of {root.href} is not STAC, so its Items would be lost. Try again "
                    "later, or correct the link."
                )
    _check_count(root, len(items))
    return Listing(root, items, tuple(page.href for page, _ in queue))


def _add_features(items: dict[str, Document | None], page: Document, root: Document) -> None:
    features = page.content.get("features")
    for feature in features if isinstance(features, list) else ():
        item = Document(page.href, feature if isinstance(feature, dict) else {})
        first = items.setdefault(f"{root.href}#{quote(item.id, safe='', errors='replace')}", item)
        if first and first.content != item.content:
            raise InputError(f"{root.href}: two different Items have the id {item.id}. Give each its own.")


def _item_or_none(href: str) -> Document | None:
    try:
        return _item_at(href)
    except InputError:  # it fails alone, when it is used
        return None


def _check_count(root: Document, listed: int) -> None:
    """A search says how many Items it matched, which shows a page that no link led to."""
    context = root.content.get("context")
    matched = root.content.get("numberMatched", context.get("matched") if isinstance(context, dict) else None)
    if isinstance(matched, int) and matched > listed:
        _log.warning("rae: %s matched %d Items, but its pages hold only %d.", redacted(root.href), matched, listed)


def _request(link: Json, earlier: Request) -> Request:
    """A link may carry its cursor in headers or in a body, and may ask to `merge` them with the request before it."""
    base = earlier if link.get("merge") else _PLAIN
    headers: Json = link["headers"] if isinstance(link.get("headers"), dict) else {}
    body: Json = link["body"] if isinstance(link.get("body"), dict) else {}
    lines = {key: ", ".join(map(str, each)) if isinstance(each, list) else str(each) for key, each in headers.items()}
    posted = str(link.get("method", "GET")).upper() == "POST"
    return Request(
        tuple(sorted((dict(base.headers) | lines).items())),
        json.dumps(json.loads(base.body or "{}") | body, sort_keys=True) if posted else None,
    )


def _followed(document: Document, link: Json) -> str:
    href = document.resolve(link["href"])
    if document.href.startswith("https://"):  # a server behind a proxy may not know its own scheme
        href = re.sub("^http://", "https://", href)
    if _server(href) != _server(document.href):
        raise InputError(
            f"{document.href}: its {link['rel']} link to {href} leads to another server, and is not followed. Save "
            "all of the Items as one ItemCollection without that link, or give the URL of the search itself."
        )
    return href


def _server(name: str) -> tuple[str, str]:
    parts = url_parts("" if is_local(name) else name)
    scheme, host = parts.scheme.lower(), parts.netloc.rpartition("@")[2].lower()
    return scheme, host.removesuffix(":443" if scheme == "https" else ":80")
