"""Asking a server for a document, or for the version of an object, with the credentials that GDAL was given."""

import base64
import codecs
import contextlib
import gzip
import hashlib
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

from rae_core.errors import InputError, UnavailableError
from rae_core.raster.stores.buckets import object_version, reachable
from rae_core.raster.stores.gdal import setting
from rae_core.raster.stores.names import is_http
from rae_core.raster.stores.text import MAX_TEXT_BYTES, read_stream

T = TypeVar("T")
PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)
_WAITS = (0.0, 0.3, 1.0, 2.0)  # seconds before each try
_FIRST_BYTES = 4096
_SIGNING = re.compile(  # keys of a query that change from one signature to the next; the short ones are Azure's
    r"[^=]*(sig|token|key|auth|cred|secret|expir|policy|hmac|nonce|access|x-amz-|x-goog-)|(s[etvpri]|spr|sk\w+|e|exp)=",
    re.IGNORECASE,
)


def version_of(name: str) -> str | None:
    """Text that changes when a remote object does, or None if nothing vouches for it.

    Raises `UnavailableError` if the server keeps failing: no answer is not a new version.
    """
    if found := reachable(name):
        return object_version(found)
    return _http_version(name) if is_http(name) else None


def fetch(url: str, starting: bytes, headers: dict[str, str] | None = None, posted: bytes | None = None) -> bytes:
    """A document over HTTP; empty, and not downloaded, unless its text is `starting` so. Raises `RaeError`.

    It is asked for by GET, unless JSON is to be `posted`.
    """

    def body(reply: Any) -> bytes:
        stream = gzip.GzipFile(fileobj=reply) if reply.headers["Content-Encoding"] == "gzip" else reply
        start = stream.read(_FIRST_BYTES)
        if not start.removeprefix(codecs.BOM_UTF8).lstrip().startswith(starting):
            return b""
        return start + read_stream(stream, url, MAX_TEXT_BYTES)

    asked = {"Accept": "application/geo+json, application/json, */*;q=0.1"}
    if posted is not None:
        asked["Content-Type"] = "application/json"
    try:
        return _get(url, asked | (headers or {}), body, posted)
    except _Denied as error:
        raise InputError(f"{url}: it cannot be read ({error}). Check the address and any credentials.") from None


def _http_version(url: str) -> str | None:
    """The validators and the first bytes, from a GET: signed URLs often refuse HEAD."""
    try:
        asked = {"Range": f"bytes=0-{_FIRST_BYTES - 1}"}
        headers, start = _get(url, asked, lambda reply: (reply.headers, reply.read(_FIRST_BYTES)))
    except _Denied:
        return None  # GDAL may have a certificate or a proxy that this request lacks
    validator = headers["ETag"] or headers["Last-Modified"]
    size = (headers["Content-Range"] or "").rpartition("/")[2] or headers["Content-Length"]
    # A date is not unique to an object, so without an ETag any query that may pick one counts too.
    query = [] if headers["ETag"] else [each for each in urlsplit(url).query.split("&") if not _SIGNING.match(each)]
    digest = hashlib.sha256(start + "&".join(query).encode()).hexdigest()
    return f"{validator} {size} {digest}" if validator else None


class _Denied(Exception):
    """A failure that another try would not mend."""


def _get(url: str, headers: dict[str, str], read: Callable[[Any], T], posted: bytes | None = None) -> T:
    """What `read` makes of the reply. Passing failures are tried again."""
    import http.client
    import urllib.error
    import urllib.request

    request = urllib.request.Request(re.sub(r"(?<=//)[^/]*@", "", url, count=1), posted, headers)
    for key, value in _credentials(url).items():
        request.add_unredirected_header(key, value)  # they are not for another host
    for wait in _WAITS:
        time.sleep(wait)
        try:
            with urllib.request.urlopen(request, timeout=30) as reply:
                return read(reply)
        except urllib.error.HTTPError as error:
            error.close()
            problem = f"HTTP {error.code}"
            if error.code not in PASSING_STATUSES:
                raise _Denied(problem) from None
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            problem = str(cause)
            if not isinstance(cause, ConnectionError | TimeoutError | http.client.IncompleteRead):
                raise _Denied(problem) from None
        except InputError:
            raise
        except ValueError:
            raise _Denied("the address or a header is malformed") from None
    raise unavailable(url, problem)


def unavailable(name: str, problem: str) -> UnavailableError:
    return UnavailableError(f"{name}: its server is failing ({problem}). Run again later; finished stages are kept.")


def _credentials(url: str) -> dict[str, str]:
    """The headers that GDAL would send, by its GDAL_HTTP_* options, the URL's own user and ~/.netrc."""
    listed = setting("GDAL_HTTP_HEADERS")
    lines = listed.splitlines() if "\n" in listed else re.split(r',\s*(?="?[\w-]+:)', listed)
    with contextlib.suppress(OSError):
        lines += Path(setting("GDAL_HTTP_HEADER_FILE")).read_text("utf-8", "replace").splitlines()
    headers = {}
    if login := _login(url):
        headers["Authorization"] = "Basic " + base64.b64encode(login.encode()).decode()
    if token := setting("GDAL_HTTP_BEARER"):
        headers["Authorization"] = f"Bearer {token}"
    for key, option in (("Cookie", "GDAL_HTTP_COOKIE"), ("User-Agent", "GDAL_HTTP_USERAGENT")):
        if value := setting(option):
            headers[key] = value
    pairs = (re.sub(r'^"(.*)"$', r"\1", line.strip()).partition(":") for line in lines)
    return headers | {key.strip(): value.strip() for key, colon, value in pairs if colon}


def _login(url: str) -> str:
    import netrc

    parts = urlsplit(url)
    if parts.username:
        return f"{unquote(parts.username)}:{unquote(parts.password or '')}"
    if given := setting("GDAL_HTTP_USERPWD"):
        return given
    with contextlib.suppress(OSError, netrc.NetrcParseError):
        if entry := netrc.netrc(setting("GDAL_HTTP_NETRC_FILE") or None).authenticators(parts.hostname or ""):
            return f"{entry[0]}:{entry[2]}"
    return ""
