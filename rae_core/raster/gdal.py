"""How GDAL is configured."""

import contextlib
import warnings
from collections.abc import Iterator

import rasterio
from rasterio.errors import NotGeoreferencedWarning

GDAL_VERSION: str = rasterio.__gdal_version__


@contextlib.contextmanager
def environment() -> Iterator[None]:
    """One thread, since GDAL's pool hangs after a fork; a bounded cache; no stale copies of URLs."""
    with (
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        rasterio.Env(
            GDAL_NUM_THREADS="1",
            GDAL_CACHEMAX=256 * 2**20,
            GDAL_HTTP_TIMEOUT="60",
            CPL_VSIL_CURL_NON_CACHED="/vsicurl/",
        ),
    ):
        yield
