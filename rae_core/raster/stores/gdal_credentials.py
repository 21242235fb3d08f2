"""The access to single buckets that GDAL's configuration file gives, in its section [credentials]."""

import contextlib
import os
from pathlib import Path


def credentials_for(name: str) -> dict[str, str]:
    """GDAL's options for an s3:// name: those of every path that it starts with, of which a longer one wins."""
    wanted = name.replace("s3://", "/vsis3/", 1)
    options: dict[str, str] = {}
    for entry in sorted(_entries(), key=lambda entry: len(entry.get("path", ""))):
        if entry.get("path") and f"{wanted}/".startswith(entry["path"]):
            options |= {key.upper(): value for key, value in entry.items() if key != "path"}
    return options


def _entries() -> list[dict[str, str]]:
    file = os.environ.get("GDAL_CONFIG_FILE") or os.path.expanduser("~/.gdal/gdalrc")  # noqa: PTH111 - never raises
    lines = []
    with contextlib.suppress(OSError):
        lines = Path(file).read_text("utf-8", "replace").splitlines()
    entries: list[dict[str, str]] = []
    section = ""
    for line in map(str.strip, lines):
        if line.startswith("[."):
            entries.append({})
        elif line.startswith("["):
            section = line
        elif section == "[credentials]" and entries and "=" in line and not line.startswith("#"):
            key, _, value = line.partition("=")
            entries[-1][key.strip()] = value.strip()
    return entries
