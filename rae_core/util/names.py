"""Telling local paths from URLs and from GDAL's own forms of name."""

import os
import re
from pathlib import Path


def is_local(name: str, base: Path | None = None) -> bool:
    """Whether a name is a path, and not a URL, a /vsi name or a form such as NETCDF:file:band."""
    exists = os.path.exists((base or Path()) / name)  # noqa: PTH110 - this one tolerates over-long names
    return exists or not re.match(r"/vsi|[A-Za-z][\w+]+:", name)


def is_http(name: str) -> bool:
    return name.startswith(("http://", "https://"))
