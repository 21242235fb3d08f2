"""What a stage cache holds, and pruning it."""

import contextlib
import math
import re
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from rae_core.raster.stores.objects import Location, ObjectEntry, ObjectPath, listing
from rae_tasks.storage.atomic import abandoned, sweep
from rae_tasks.storage.claims import announced, live_claims, remove_dead_claims
from rae_tasks.storage.schema import CACHED, FORMAT
from rae_tasks.storage.target import MARKED_EVERY, Hdf5Target

PARTIAL = "abandoned"
Files = dict[Location, ObjectEntry]
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_AT_A_TIME = 8  # each file in a bucket costs a request


@contextlib.contextmanager
def in_use(cache: Location) -> Iterator[None]:
    """Within it, a prune spares the files that this run has used. What a killed run left is removed first."""
    if remove_dead_claims(cache):
        for stage in CACHED:
            sweep(cache / stage)
    with announced(cache, "stages"):
        yield


def cache_files(cache: Location) -> dict[str, Files]:
    """The files that we wrote, by stage, and those that killed runs left half written."""
    partial: Files = {}
    for path in (path for stage in CACHED for path in abandoned(cache / stage)):
        with contextlib.suppress(FileNotFoundError):  # another prune has removed it
            status = path.stat()
            partial[path] = ObjectEntry(status.st_size, status.st_mtime)
    return {stage: _stage_files(cache / stage) for stage in CACHED} | {PARTIAL: partial}


def prune(cache: Location, stages: dict[str, Files], days: float) -> Files:
    """Remove the files that have not been used for so many `days`, nor by a running command, and return them."""
    cutoff = time.time() - days * 86400 if days else math.inf  # a store's clock may be ahead
    for claim in live_claims(cache):
        cutoff = min(cutoff, claim.since - MARKED_EVERY)
    old = {
        path: entry
        for stage, files in stages.items()
        for path, entry in files.items()
        if stage == PARTIAL or entry.modified <= cutoff
    }
    with ThreadPoolExecutor(_AT_A_TIME) as pool:
        list(pool.map(lambda path: path.unlink(missing_ok=True), old))
    return old


def _stage_files(folder: Location) -> Files:
    pattern = re.compile(rf"{folder.name}(-check|-points)?(-round\d+)?(-shard\d+of\d+)?-[0-9a-f]{{24}}\.(h5|deferred)")
    named = {folder / name: entry for name, entry in sorted(listing(folder).items()) if pattern.fullmatch(name)}
    with ThreadPoolExecutor(_AT_A_TIME) as pool:
        return {path: named[path] for path, ours in zip(named, pool.map(_ours, named), strict=True) if ours}


def _ours(path: Location) -> bool:
    """An object by its mark, and a file by its content. A truncated file has only its first bytes left to show."""
    target = Hdf5Target(path)
    if isinstance(path, ObjectPath):
        return target.exists()
    if path.is_symlink():
        return False
    if (found := target.format()) is not None:
        return found == FORMAT
    try:
        with path.open("rb") as file:
            return _HDF5_SIGNATURE.startswith(file.read(len(_HDF5_SIGNATURE)))
    except FileNotFoundError:  # another prune has removed it
        return False
