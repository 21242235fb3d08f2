"""Local copies of objects, for HDF5 to read. The processes of a host share them, and old ones are removed."""

import contextlib
import errno
import functools
import os
import re
import time
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from rae_core.raster.stores.objects import Location, ObjectEntry, ObjectPath, listing
from rae_tasks.storage.atomic import replacing, scratch_area, sweep
from rae_tasks.storage.serialization import digest

_MOST_BYTES = 4 * 2**30
_KEPT, _IN_USE = 900, 60  # seconds since a copy's last use: it goes after the first, or for room after the second
_STAGE = re.compile(r".*-[0-9a-f]{24}\.h5")
_memory: ContextVar[dict[ObjectPath, ObjectEntry]] = ContextVar("stages_seen")


@contextlib.contextmanager
def remembering() -> Iterator[None]:
    """Within it, a stage that the store has shown to exist is not asked after again. Luigi asks many times."""
    token = _memory.set({})
    try:
        yield
    finally:
        _memory.reset(token)


@functools.lru_cache(maxsize=64)
def check_access(folder: Location, run: str) -> None:
    """Once in a `run`, raise what is wrong with a bucket. From `complete`, Luigi would hide the reason."""
    if isinstance(folder, ObjectPath):
        folder.is_dir()


def entry_of(path: ObjectPath) -> ObjectEntry | None:
    """`head`, or what is remembered of a stage, which never changes once it is written."""
    known = _memory.get({})
    entry = known.get(path) or path.head()
    if entry and entry.ours and _STAGE.fullmatch(path.name):
        known[path] = entry
    return entry


def forget(path: Location) -> None:
    """Ask the store again about an object that has turned out to be missing."""
    if isinstance(path, ObjectPath):
        _memory.get({}).pop(path, None)


def local_copy(path: Location) -> Path:
    """A file with the same content, which must not be changed. Raises `FileNotFoundError` for a missing object."""
    if isinstance(path, Path):
        return path
    copy = _copy_of(path)
    try:
        os.utime(copy)
    except FileNotFoundError:
        with replacing(copy) as partial:
            path.download(partial)
    return copy


def keep_copy(written: Path, path: Location) -> None:
    """Spare the download of what this host has just uploaded."""
    if isinstance(path, ObjectPath):
        written.replace(_copy_of(path))


def _copy_of(path: ObjectPath) -> Path:
    if (entry := entry_of(path)) is None:
        raise FileNotFoundError(errno.ENOENT, "No such object", str(path))
    _tidy(scratch_area(), int(time.time() // _IN_USE))
    return scratch_area() / f"copy-{digest(str(path), entry.version or entry.modified)}"


@functools.lru_cache(maxsize=1)
def _tidy(area: Path, minute: int) -> None:
    """Once a minute, keep only the copies that were used last."""
    total, now = 0, time.time()
    for name, entry in sorted(listing(area).items(), key=lambda item: -item[1].modified):
        total += entry.size
        if name.startswith("copy-") and now - entry.modified > (_KEPT if total <= _MOST_BYTES else _IN_USE):
            with contextlib.suppress(OSError):  # Windows removes no open file
                (area / name).unlink()
    sweep(area)
