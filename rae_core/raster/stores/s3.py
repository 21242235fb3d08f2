"""The connection to S3 or a store like it. fsspec finds the endpoint and the credentials; GDAL is given the same."""

import contextlib
import errno
import functools
import importlib.util
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from rae_core.errors import AccessError, RaeError, UnavailableError
from rae_core.raster.stores.gdal_credentials import credentials_for

INSTALL = "Install the s3 extra: pip install '.[s3]' in a clone of luigi-rae."
_ATTEMPTS = 6
_AMAZON = re.compile(r"https://s3(\.[\w-]+)?\.amazonaws\.com")
_ARGUMENTS = {
    "key": "AWS_ACCESS_KEY_ID",
    "secret": "AWS_SECRET_ACCESS_KEY",
    "token": "AWS_SESSION_TOKEN",
    "profile": "AWS_PROFILE",
}
_NO = ("NO", "FALSE", "OFF", "0")


def installed() -> bool:
    return importlib.util.find_spec("s3fs") is not None


def attempts() -> int:
    """Of each request."""
    given = os.environ.get("AWS_MAX_ATTEMPTS", "")
    return max(int(given), 1) if given.isdecimal() else _ATTEMPTS


@contextlib.contextmanager
def connection(name: object) -> Iterator[Any]:
    """This process's `S3FileSystem`. Its errors become ours, about `name`; a missing object is `FileNotFoundError`."""
    if not installed():
        raise AccessError(f"{name}: buckets need the package s3fs. {INSTALL}")
    settings = {key: value for key, value in os.environ.items() if key.startswith("AWS_")}
    try:
        yield _file_system(os.getpid(), frozenset(settings.items()), frozenset(credentials_for(str(name)).items()))
    except Exception as error:
        raise _explained(str(name), error) from None


@functools.cache
def _file_system(process: int, settings: frozenset[tuple[str, str]], of_bucket: frozenset[tuple[str, str]]) -> Any:
    """One for each process, since its event loop does not survive a fork, and for each bucket with its own access.

    A child keeps its parent's unused: to collect it would close connections that the two share.
    """
    from fsspec import config, filesystem

    own = dict(of_bucket)
    given = dict(settings) | own
    unsigned = (own if "AWS_ACCESS_KEY_ID" in own else given).get("AWS_NO_SIGN_REQUEST") or "NO"
    configured = config.conf.get("s3", {})
    options: dict[str, Any] = {
        "endpoint_url": _gdals_endpoint(given) if "AWS_S3_ENDPOINT" in own else endpoint(),
        "anon": unsigned.upper() not in _NO,
        "requester_pays": given.get("AWS_REQUEST_PAYER") == "requester",
    }
    options = {key: value for key, value in options.items() if value and (own or key not in configured)}
    options |= {argument: own[key] for argument, key in _ARGUMENTS.items() if key in own}
    if region := own.get("AWS_REGION") or own.get("AWS_DEFAULT_REGION"):
        options["client_kwargs"] = {"region_name": region}
    retries = {"total_max_attempts": attempts()}
    return filesystem(
        "s3",
        skip_instance_cache=True,
        use_listings_cache=False,  # other hosts write too
        max_concurrency=1,  # else each download first asks for the size
        config_kwargs={"retries": retries, "read_timeout": 60} | configured.get("config_kwargs", {}),
        **options,
    )


def endpoint() -> str | None:
    """The one that the environment names, in the spelling of AWS's tools or else in GDAL's."""
    named = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    return named or _gdals_endpoint(os.environ)


def _gdals_endpoint(settings: Mapping[str, str]) -> str | None:
    host = settings.get("AWS_S3_ENDPOINT")
    if not host or "://" in host:
        return host or None
    return f"{'http' if settings.get('AWS_HTTPS', '').upper() in _NO else 'https'}://{host}"


def gdal_options(name: str) -> dict[str, str]:
    """The configuration under which GDAL reads `name` from the same store as fsspec, and as the same user.

    Without the extra, GDAL finds credentials by itself.
    """
    if not installed():
        return _at(endpoint())
    with connection(name) as store:
        options, region = _at(store.s3.meta.endpoint_url), store.s3.meta.region_name
        options |= {"AWS_REGION": region} if region and region != "aws-global" else {}
        options |= {"AWS_REQUEST_PAYER": "requester"} if store.req_kw else {}
        options |= {"GDAL_CURL_CA_BUNDLE": bundle} if (bundle := os.environ.get("AWS_CA_BUNDLE")) else {}
        if store.anon:
            return options | {"AWS_NO_SIGN_REQUEST": "YES"}
        keys = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
        return options | {key: value or "" for key, value in zip(keys, _credentials(store), strict=False)}


def _at(url: str | None) -> dict[str, str]:
    if not url or _AMAZON.fullmatch(url):  # GDAL follows Amazon's own redirections between regions
        return {}
    scheme, _, host = url.rstrip("/").partition("://")
    return {
        "AWS_S3_ENDPOINT": host,
        "AWS_HTTPS": "YES" if scheme.lower() == "https" else "NO",
        "AWS_VIRTUAL_HOSTING": os.environ.get("AWS_VIRTUAL_HOSTING", "FALSE"),
    }


def _credentials(store: Any) -> tuple[str | None, ...]:
    """The key, the secret and the token, renewed if they were about to expire."""
    from botocore.exceptions import NoCredentialsError
    from fsspec.asyn import sync

    names = ("aws_access_key_id", "aws_secret_access_key", "aws_session_token")
    for given in ((store.key, store.secret, store.token), tuple(map(store.client_kwargs.get, names))):
        if given[0]:  # in fsspec's own configuration
            return given
    if (found := sync(store.loop, store.session.get_credentials)) is None:
        raise NoCredentialsError
    return tuple(sync(store.loop, found.get_frozen_credentials))


def _explained(name: str, error: Exception) -> Exception:
    from botocore import exceptions

    reply = getattr(error.__cause__ or error.__context__, "response", None) or {}
    code, status = reply.get("Error", {}).get("Code"), reply.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    if isinstance(error, OSError) and (error.filename or (not reply and error.errno in (errno.ENOSPC, errno.EDQUOT))):
        return error  # of the local disk
    if code == "NoSuchBucket":
        return AccessError(f"{name}: there is no such bucket. Create it, or check its name and AWS_ENDPOINT_URL.")
    if isinstance(error, FileNotFoundError):
        return FileNotFoundError(errno.ENOENT, "No such object", name)
    if isinstance(error, exceptions.NoCredentialsError | exceptions.PartialCredentialsError):
        return AccessError(
            f"{name}: no credentials were found. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or "
            "for a public bucket AWS_NO_SIGN_REQUEST=YES."
        )
    if isinstance(error, PermissionError) or status in (401, 403):
        return AccessError(
            f"{name}: the store denies access ({code}). Check the credentials, and that they may list the bucket and "
            "read there, and for outputs write and delete."
        )
    said = " ".join(str(error).split()).rstrip(".") or type(error).__name__
    cause = f"HTTP {status}" + f", {code}" * (code != str(status)) if reply else said
    cut_off = isinstance(error, exceptions.ConnectionError | exceptions.HTTPClientError | TimeoutError)
    if cut_off or status >= 429 or type(error).__module__.startswith("aiohttp"):
        return UnavailableError(f"{name}: its server is failing ({cause}). Run again later; finished stages are kept.")
    if isinstance(error, exceptions.BotoCoreError | ValueError) and not reply:
        return AccessError(f"{name}: the store cannot be used ({cause}). Check the name and the AWS_* settings.")
    return RaeError(f"{name}: the store refused a request ({cause}). Check the bucket's settings and its quota.")
