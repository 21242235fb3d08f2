"""What a stage cache holds."""

import re
from concurrent.futures import ThreadPoolExecutor

from rae_core.util.objects import Entry, Location, ObjectPath, listing
from rae_tasks.storage.atomic import abandoned
from rae_tasks.storage.schema import CACHED
from rae_tasks.storage.target import Hdf5Target

PARTIAL = "abandoned"
Files = dict[Location, Entry]
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_AT_A_TIME = 8  # each file in a bucket costs a request


def cache_files(cache: Location) -> dict[str, Files]:
    """The files that we wrote, by stage, and those that killed runs left half written."""
    partial: Files = {
        path: Entry(path.stat().st_size, path.stat().st_mtime) for stage in CACHED for path in abandoned(cache / stage)
    }
    return {stage: _stage_files(cache / stage) for stage in CACHED} | {PARTIAL: partial}


def remove_files(files: Files) -> None:
    with ThreadPoolExecutor(_AT_A_TIME) as pool:
        list(pool.map(lambda path: path.unlink(missing_ok=True), files))


def _stage_files(folder: Location) -> Files:
    pattern = re.compile(rf"{folder.name}(-round\d+)?(-shard\d+of\d+)?-[0-9a-f]{{24}}\.h5")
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
    if target.opens():
        return target.exists()
    with path.open("rb") as file:
        return _HDF5_SIGNATURE.startswith(file.read(len(_HDF5_SIGNATURE)))
