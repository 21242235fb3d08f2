"""How GDAL is configured."""

import contextlib
import warnings
from collections.abc import Iterator

import rasterio
from rasterio.env import get_gdal_config
from rasterio.errors import NotGeoreferencedWarning

GDAL_VERSION: str = rasterio.__gdal_version__
_UNLESS_SET = {"GDAL_HTTP_TIMEOUT": "60", "GDAL_HTTP_MAX_RETRY": "3", "GDAL_HTTP_RETRY_DELAY": "0.3"}


def setting(name: str) -> str:
    """One of GDAL's configuration options, from the environment, its own file or a `rasterio.Env`; else empty."""
    return get_gdal_config(name, normalize=False) or ""


def is_true(text: str | None) -> bool:
    """As GDAL reads a switch."""
    return (text or "").upper() in ("YES", "TRUE", "ON", "1")


@contextlib.contextmanager
def environment(**options: str) -> Iterator[None]:
    """One thread, since GDAL's pool hangs after a fork; a bounded cache; no stale copies of remote files."""
    with (
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        rasterio.Env(
            GDAL_NUM_THREADS="1",
            GDAL_CACHEMAX=256 * 2**20,
            CPL_VSIL_CURL_NON_CACHED="/vsi",
            CPL_VSIL_GZIP_WRITE_PROPERTIES="NO",  # it would leave a file beside the input
            **{name: value for name, value in _UNLESS_SET.items() if not setting(name)},
            **options,
        ),
    ):
        yield
