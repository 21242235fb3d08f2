"""How GDAL is configured."""

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Iterator

import rasterio
from rasterio._env import del_gdal_config
from rasterio._err import CPLE_BaseError
from rasterio.env import get_gdal_config, hasenv, set_gdal_config
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.session import DummySession

from rae_core.util.shared_state import SharedSetting, ignoring_warnings

GDAL_ERRORS = (RasterioError, CPLE_BaseError)
GDAL_VERSION: str = rasterio.__gdal_version__
_KEYS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
_MULTIDIMENSIONAL = 0x10  # GDAL_OF_MULTIDIM_RASTER
_CACHE_BYTES = 256 * 2**20
_MARK = "RAE_CALL"
_ALWAYS = {
    _MARK: "YES",
    "GDAL_NUM_THREADS": "1",
    "CPL_VSIL_CURL_NON_CACHED": "/vsi",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",  # it would leave a file beside the input
}
_UNLESS_SET = {"GDAL_HTTP_TIMEOUT": "60", "GDAL_HTTP_MAX_RETRY": "3", "GDAL_HTTP_RETRY_DELAY": "0.3"}


def setting(name: str) -> str:
    """One of GDAL's configuration options, from the environment, its own file or a `rasterio.Env`; else empty."""
    return get_gdal_config(name, normalize=False) or ""


def is_true(text: str | None) -> bool:
    """As GDAL reads a switch."""
    return (text or "").upper() in ("YES", "TRUE", "ON", "1")


class _Keys(DummySession):  # type: ignore[misc]
    """rasterio takes AWS's keys only from a session."""

    def __init__(self, keys: dict[str, str]) -> None:
        self.credentials = keys

    def get_credential_options(self) -> dict[str, str]:
        return self.credentials


@contextlib.contextmanager
def environment(**options: str) -> Iterator[None]:
    """One thread, since GDAL's pool hangs after a fork; a bounded cache; no stale copies of remote files."""
    keys: dict[str, str] = {name: options[name] for name in _KEYS if name in options}
    options = _ALWAYS | {name: value for name, value in _UNLESS_SET.items() if not setting(name)} | options
    with (
        _without_pinning(options),
        ignoring_warnings(NotGeoreferencedWarning),
        _bounded_cache(),
        rasterio.Env(
            session=_Keys(keys),  # else rasterio asks boto3 for credentials, even for a local file
            **{name: value for name, value in options.items() if name not in keys},
        ),
    ):
        yield


@SharedSetting
@contextlib.contextmanager
def _bounded_cache() -> Iterator[None]:
    """Unlike GDAL's other options, the size of its cache holds for all threads."""
    before = get_gdal_config("GDAL_CACHEMAX")
    set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)
    try:
        yield
    finally:
        set_gdal_config("GDAL_CACHEMAX", before)


@contextlib.contextmanager
def _without_pinning(options: dict[str, str]) -> Iterator[None]:
    """rasterio restores an option by setting its old value, which would then outlive the place that it came from.

    That is a variable, or a call in the main thread, whose options all other threads see.
    """
    is_outermost_in_thread = threading.current_thread() is not threading.main_thread() and not hasenv()
    if is_outermost_in_thread and setting(_MARK):
        names = list(options)
    else:
        names = [name for name in options if name in os.environ and setting(name) == os.environ[name]]
    try:
        yield
    finally:
        for name in names:
            del_gdal_config(name)


def disconnect() -> None:
    """Close GDAL's connections to servers, and drop what it has cached of their replies."""
    for module in filter(None, map(sys.modules.get, ("rasterio._env", "pyogrio._ogr"))):  # each has its own GDAL
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(module.__file__).VSICurlClearCache()  # neither library wraps it


def dimension_names(file: str, array: str) -> list[str]:
    """Of an array in a netCDF or Zarr `file`, given by its path there, in the order in which it is stored.

    Only GDAL's multidimensional interface tells them, which rasterio does not wrap. Where that cannot be reached, as
    on Windows, or the array cannot be opened, the list is empty.
    """
    with contextlib.suppress(OSError, AttributeError), contextlib.ExitStack() as stack:
        library = ctypes.CDLL(sys.modules["rasterio._env"].__file__)

        def acquired(function: str, release: str, *arguments: object) -> ctypes.c_void_p:
            getattr(library, function).restype = ctypes.c_void_p
            handle = ctypes.c_void_p(getattr(library, function)(*arguments))
            if not handle:
                raise OSError(function)
            stack.callback(getattr(library, release), handle)
            return handle

        dataset = acquired("GDALOpenEx", "GDALClose", os.fsencode(file), _MULTIDIMENSIONAL, None, None, None)
        root = acquired("GDALDatasetGetRootGroup", "GDALGroupRelease", dataset)
        opened = acquired("GDALGroupOpenMDArrayFromFullname", "GDALMDArrayRelease", root, array.encode(), None)
        count = ctypes.c_size_t()
        library.GDALMDArrayGetDimensions.restype = ctypes.POINTER(ctypes.c_void_p)
        dimensions = library.GDALMDArrayGetDimensions(opened, ctypes.byref(count))
        stack.callback(library.GDALReleaseDimensions, dimensions, count)
        library.GDALDimensionGetName.restype = ctypes.c_char_p
        return [library.GDALDimensionGetName(ctypes.c_void_p(each)).decode() for each in dimensions[: count.value]]
    return []


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=disconnect)  # processes that shared a connection would read each other's replies
