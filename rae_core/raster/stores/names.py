"""The names that GDAL opens: paths, URLs, members of archives and subdatasets, nested in each other."""

import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import SplitResult, quote, unquote, urlsplit

from rae_core.errors import InputError
from rae_core.raster.stores.objects import Location, ObjectPath, object_named
from rae_core.redaction import redacted

MAX_NESTING = 100  # levels of a name, or of a JSON or TOML document
_STORES = {"s3": "/vsis3/", "gs": "/vsigs/", "az": "/vsiaz/", "oss": "/vsioss/"}
_URL = re.compile(r"(https?|ftps?)://", re.IGNORECASE)
_SCHEME = re.compile(r"[A-Za-z][\w+.-]+://|(?i:s3a?):/")  # never a folder, even if one has that name
_ARCHIVE_URL = re.compile(r"(zip|tar|gzip)(?:\+(\w+))?://(.*?)(?:!/?([^!]*))?")  # rasterio's spelling
_WRAPPERS = [  # each matches (before, the name inside, after)
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(/vsi(?:zip|tar|7z|rar)/\{)(.*)(\}.*)",
        r"(/vsi(?:zip|tar|7z|rar)/)(.*?\.(?:zip|kmz|tar|tgz|tar\.gz|7z|rar))((?:[/\\].*)?)",
        r"(/vsigzip/|/vsisubfile/[\d_]+,|/vsicurl(?:_streaming)?/)(.*)()",
        r"(vrt://)(.*?)((?:\?[^?]*)?)",
        r'([a-z][\w+]+:(?:\w+:)*")(.*)("[^"]*)',
    )
]
_DRIVER = re.compile(r"[A-Za-z]\w+:(?!//)")
_REMOTE_FIELD = re.compile(r"(.*?:)((?:/vsi|\w\w+://).*?)((?::[\w-]+)*)")


class Parts(NamedTuple):
    """A name around its `container`: the file, folder or URL that holds the bytes."""

    before: str
    container: str
    after: str


def is_local(name: str, base: Location | None = None) -> bool:
    """Whether a name is a path, and not a URL, a /vsi name or a form such as NETCDF:file:band."""
    if "\0" in name:
        raise InputError(f"{name[:60]!r}: no name can hold a NUL character. Check what wrote it.")
    return not _SCHEME.match(name) and (not re.match(r"/vsi|[A-Za-z][\w+]+:", name) or exists(name, base))


def location(name: str | os.PathLike[str] | ObjectPath) -> Location:
    """The absolute path, or the place in a bucket, of a file or folder that we write or read whole."""
    if isinstance(name, ObjectPath):
        return name
    name = absolute(name)
    if is_local(name):
        return Path(name)
    if found := object_named(name):
        return found
    raise InputError(f"{name}: this is neither on a file system nor in an S3 bucket. Give a path, or s3://BUCKET/KEY.")


def real(name: str | Location) -> str:
    """The one spelling of a file or an object, by which to tell whether two names are the same."""
    name = str(name)
    return os.path.realpath(name) if is_local(name) else str(object_named(name) or name)


def is_http(name: str) -> bool:
    return name.lower().startswith(("http://", "https://"))


def url_parts(url: str) -> SplitResult:
    try:
        return urlsplit(url)
    except ValueError as error:
        raise InputError(f"{url}: it is not a valid URL ({error}). Check its spelling.") from None


def split(name: str, base: Location | None = None) -> Parts:
    """`NETCDF:"/vsizip/a.zip/b.nc":red` is `NETCDF:"/vsizip/`, `a.zip` and `/b.nc":red`."""
    parts = Parts("", name, "")
    for _ in range(MAX_NESTING + 1):
        inner = unwrapped(parts.container, base)
        if inner.container == parts.container:
            return parts
        parts = Parts(parts.before + inner.before, inner.container, inner.after + parts.after)
    raise InputError(
        f"{name[:60]}...: it is nested deeper than the limit of {MAX_NESTING} levels. Check what wrote it."
    )


def unwrapped(name: str, base: Location | None = None) -> Parts:
    """The outermost layer alone."""
    if is_local(name, base):
        return Parts("", name, "")
    for pattern in _WRAPPERS:
        if found := pattern.fullmatch(name):
            return Parts(found[1], re.sub(r"^vsi(?=\w+/)", "/vsi", found[2]), found[3])
    if _DRIVER.match(name):  # without quotes, the file is the longest run of fields that exists
        if found := _REMOTE_FIELD.fullmatch(name):
            return Parts(*found.groups())
        colons = [index for index, letter in enumerate(name) if letter == ":"]
        spans = [(start + 1, stop) for start in colons for stop in (*colons, len(name)) if stop > start + 1]
        for start, stop in sorted(spans, key=lambda span: span[0] - span[1]):
            if exists(name[start:stop], base):
                return Parts(name[:start], name[start:stop], name[stop:])
    return Parts("", name, "")


def absolute(name: str | os.PathLike[str] | ObjectPath, base: Location | None = None) -> str:
    """The spelling that means the same from any folder, whatever is wrapped around the path."""
    if not isinstance(name, str | os.PathLike | ObjectPath):
        raise InputError(f"A path cannot be a value of type {type(name).__name__}. Give a string or a pathlib.Path.")
    name = str(name) if isinstance(name, ObjectPath) else os.fspath(name)
    if not is_local(name, base) and (archived := _ARCHIVE_URL.fullmatch(name)):
        kind, scheme, path, member = archived.groups()
        inner = gdal_name(f"{scheme}://{path}") if scheme not in (None, "file") else path
        name = f"/vsigzip/{inner}" if kind == "gzip" else f"/vsi{kind}/{{{inner}}}/{member or ''}"
    if name.startswith("file://"):
        from urllib.request import url2pathname

        name = url2pathname(name.removeprefix("file://").removeprefix("localhost"))
    before, container, after = split(name, base)
    if _URL.match(container):
        url_parts(container)
        return before + _encoded(container) + after
    if not is_local(container, base):
        in_bucket = not container.startswith("/vsi") and object_named(container)
        return f"{before}{in_bucket}{after}" if in_bucket else name
    if isinstance(base, ObjectPath):
        if not container.startswith(("/", "~")):
            return f"{before}{base / container}{after}"
        base = None
    path = (base or Path()) / os.path.expanduser(container)  # noqa: PTH111 - this one never raises
    return before + os.path.abspath(path) + after  # noqa: PTH100 - a link keeps its own sidecars


def gdal_name(name: str) -> str:
    """The spelling that GDAL reads without rasterio's help."""
    before, container, after = split(name)
    scheme, _, rest = container.partition("://")
    if scheme in _STORES:
        return before + _STORES[scheme] + rest + after
    if _URL.match(container) and "/vsicurl" not in before and (not before or before.endswith(("/", "{"))):
        return f"{before}/vsicurl/{_encoded(container)}{after}"
    return name


def label(name: str) -> str:
    """For people: the file's own name, without its folder or credentials, and any part of it that is meant."""
    _, container, after = split(redacted(name))
    file = unquote(url_parts(container).path) if _URL.match(container) else container
    return Path(file).name + re.sub(r'["}]', "", after)


def stem(name: str) -> str:
    """The name of the file, or of the member of an archive, without its extension and fit for any file system."""
    _, container, after = split(redacted(name))
    member = re.match(r'[^:"?]*', after.replace("}", ""))
    file = member[0] if member and member[0] else label(container).partition("?")[0]
    return re.sub(r'[<>:"|?*\\]', "_", Path(file).stem)


def subdataset_stem(name: str) -> str | None:
    """The same for a subdataset, from all of its fields: Sentinel-1's and Sentinel-2's end alike."""
    fields = split(redacted(name)).after.partition(":")[2]
    return re.sub(r"[^\w.+-]+", "_", fields.lstrip("/")) or None


def exists(name: str, base: Location | None = None) -> bool:
    """On the file system. Unlike `Path.exists`, it does not raise for a name that is too long."""
    if isinstance(base, ObjectPath):
        return False
    return os.path.exists(os.path.join(base or "", name) or ".")  # noqa: PTH110, PTH118 - these tolerate any name


def _encoded(url: str) -> str:
    """Spaces and letters beyond ASCII as a server expects them. What is encoded already stays so."""
    scheme, host, rest = re.split(r"(?<=//)([^/?]*)", url, maxsplit=1)
    return scheme + host + quote(rest, safe="%/:=&?~#+!$,;'@()*[]|", errors="surrogateescape")
