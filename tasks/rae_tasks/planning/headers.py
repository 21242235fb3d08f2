"""The headers that a run has read. A batch plans its reference for every pair, and a stack a scene for every edge."""

import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from rae_core.raster.read.source import Header, read_header
from rae_core.raster.stores.fingerprint import run_token, stamps
from rae_core.raster.stores.names import is_local
from rae_tasks.storage.serialization import to_json

_MOST = 256
_latest: dict[str, tuple[Header, list[Any]]] = {}


def header_of(paths: list[str], *, subdataset_flag: str, **options: Any) -> Header:
    """`read_header`, or what it gave earlier in this run for local files that have not changed since."""
    key = to_json((run_token(), str(Path.cwd()), paths, options))
    header, state = _latest.pop(key, (None, []))
    if header is None or state != state_of(header.source.files):
        header = read_header(paths, subdataset_flag=subdataset_flag, **options)
        state = state_of(header.source.files)
    if header.source.vouched and all(map(_is_plain_file, paths)):
        _latest[key] = header, state
        if len(_latest) > _MOST:
            _latest.pop(next(iter(_latest)), None)
    return replace(header, warnings=list(header.warnings))


def state_of(files: Collection[str]) -> list[Any]:
    """What differs once a file has changed or gained a sidecar, which changes the time of its folder."""
    folders = dict.fromkeys(Path(name).parent for name in files if is_local(name))
    return [*stamps(files), *(folder.exists() and folder.stat().st_mtime_ns for folder in folders)]


def _is_plain_file(name: str) -> bool:
    return is_local(name) and os.path.isfile(name)  # noqa: PTH113 - this one never raises
