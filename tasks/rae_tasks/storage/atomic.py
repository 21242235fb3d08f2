"""Files and objects that appear whole or not at all. An object is written on the local disk, and then uploaded."""

import contextlib
import functools
import getpass
import os
import re
import shutil
import socket
import tempfile
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from rae_core.errors import InputError
from rae_core.raster.stores.fingerprint import run_token
from rae_core.raster.stores.objects import Location, ObjectPath

HOST = re.sub(r"\W", "", socket.gethostname())
_SCRATCH = re.compile(r"\.rae-partial-(?P<host>\w*)-(?P<pid>\d+)-[0-9a-f]{8}")
_ABANDONED_AFTER = 24 * 3600  # seconds, for another host's work
_WAITS = (0.05, 0.2, 0.5, 1.0)  # seconds


def scratch_area() -> Path:
    """This user's private folder under TMPDIR, for what is on its way to or from a bucket."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    area = Path(tempfile.gettempdir()) / f"luigi-rae-scratch-{user}"
    area.mkdir(0o700, exist_ok=True)
    if hasattr(os, "getuid") and area.lstat().st_uid != user:
        raise InputError(f"{area}: it belongs to another user. Set TMPDIR to a folder of your own.")
    return area


@contextlib.contextmanager
def scratch(folder: Location) -> Iterator[Path]:
    """A new path for a file or a folder that is bound for `folder`, removed afterwards whatever happens.

    If the process is killed, the next run that writes there removes it.
    """
    folder = scratch_area() if isinstance(folder, ObjectPath) else folder
    folder.mkdir(parents=True, exist_ok=True)
    _sweep_once(folder, run_token())
    path = folder / f".rae-partial-{HOST}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    try:
        yield path
    finally:
        remove(path)


@contextlib.contextmanager
def temporary_folder() -> Iterator[Path]:
    """A private `scratch` folder under TMPDIR."""
    with scratch(Path(tempfile.gettempdir())) as folder:
        folder.mkdir(0o700)
        yield folder


@contextlib.contextmanager
def replacing(path: Location) -> Iterator[Path]:
    """A path to write and close, which then takes the place of `path`."""
    with scratch(path.parent) as partial:
        yield partial
        commit(partial, path)


def commit(partial: Path, path: Location) -> None:
    if isinstance(path, ObjectPath):
        path.upload(partial)
        return
    # Windows flushes only a handle that may write. What we may not write is a link to a file flushed before.
    with contextlib.suppress(PermissionError), partial.open("r+b") as file:
        os.fsync(file.fileno())
    for wait in _WAITS:
        try:
            partial.replace(path)
            return
        except PermissionError:  # Windows replaces no file that a reader or a virus scanner has open
            time.sleep(wait)
    partial.replace(path)


def write_text(path: Location, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding, newline="")


def move(path: Location, target: Location) -> None:
    """Within one file system or one store."""
    if isinstance(target, Path):
        target.parent.mkdir(exist_ok=True)
    path.replace(str(target))


def remove(path: Location) -> None:
    if isinstance(path, Path) and path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def abandoned(folder: Location) -> list[Path]:
    """What killed processes left half written in a folder. Nothing is in a bucket before it is whole."""
    found = []
    for path in folder.glob(".rae-partial-*") if isinstance(folder, Path) else ():
        named = _SCRATCH.fullmatch(path.name)
        with contextlib.suppress(FileNotFoundError):
            is_old = time.time() - path.stat().st_mtime > _ABANDONED_AFTER
            can_ask = named and named["host"] == HOST and os.name == "posix"
            if named and (not is_alive(int(named["pid"])) if can_ask else is_old):
                found.append(path)
    return found


def sweep(folder: Location) -> None:
    """Remove what is `abandoned`, as far as this user may."""
    for path in abandoned(folder):
        with contextlib.suppress(OSError):
            remove(path)


@functools.lru_cache(maxsize=256)
def _sweep_once(folder: Path, run: str) -> None:
    sweep(folder)


def is_alive(pid: int) -> bool:
    if os.name != "posix":
        return True
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
