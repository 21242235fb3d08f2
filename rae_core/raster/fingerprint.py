"""Digests that change when an input does."""

import functools
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from rae_core.util.names import is_http

_WHOLE = 64 * 2**20  # bytes: up to here the content decides, so a copied or touched file keeps its digest


def fingerprint(names: Iterable[str]) -> str:
    """One digest for files, URLs and other names that GDAL opens."""
    return hashlib.sha256("\n".join(map(_of_name, names)).encode(errors="replace")).hexdigest()[:32]


def _of_name(name: str) -> str:
    url = name.removeprefix("/vsicurl/")
    if is_http(url):
        return _of_url(url)
    # A member of an archive, such as /vsizip/scene.zip/band.tif, changes with the archive.
    inner = Path(name.split("/", 2)[2] if name.startswith(("/vsizip/", "/vsitar/", "/vsigzip/")) else name)
    for path in (inner, *inner.parents):
        if os.path.isfile(path):  # noqa: PTH113 - this one tolerates over-long names
            status = path.stat()
            member = str(inner.relative_to(path))
            return member + _of_file(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return name


@functools.lru_cache(maxsize=1024)
def _of_file(path: Path, size: int, modified: int, changed: int) -> str:
    with path.open("rb") as file:
        if size <= _WHOLE:
            return hashlib.file_digest(file, "sha256").hexdigest()
        return f"{size} {modified} {changed} {hashlib.sha256(file.read(2**16)).hexdigest()}"


def _of_url(url: str) -> str:
    """The server's validators, from a request for one byte: signed URLs often refuse HEAD."""
    import urllib.request

    try:
        with urllib.request.urlopen(urllib.request.Request(url, headers={"Range": "bytes=0-0"}), timeout=30) as reply:
            return url + str(
                [reply.headers[key] for key in ("ETag", "Last-Modified", "Content-Range", "Content-Length")]
            )
    except OSError:  # GDAL may hold credentials that this request lacks
        return url
