"""Files that appear whole or not at all."""

import contextlib
import os
import re
import shutil
import socket
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

_HOST = re.sub(r"\W", "", socket.gethostname())
_SCRATCH = re.compile(r"\.rae-partial-(?P<host>\w*)-(?P<pid>\d+)-[0-9a-f]{8}")
_ABANDONED_AFTER = 24 * 3600  # seconds, for another host's work
_WAITS = (0.05, 0.2, 0.5, 1.0)  # seconds


@contextlib.contextmanager
def scratch(folder: Path) -> Iterator[Path]:
    """A new path in `folder` for a file or a folder, removed afterwards whatever happens."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f".rae-partial-{_HOST}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    try:
        yield path
    finally:
        remove(path)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write and close, which then takes the place of `path`."""
    with scratch(path.parent) as partial:
        yield partial
        commit(partial, path)


def commit(partial: Path, path: Path) -> None:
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


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding, newline="")


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def abandoned(folder: Path) -> list[Path]:
    """What killed processes left half written in a folder."""
    found = []
    for path in folder.glob(".rae-partial-*"):
        named = _SCRATCH.fullmatch(path.name)
        with contextlib.suppress(FileNotFoundError):
            age = time.time() - path.stat().st_mtime
            if named and (age > _ABANDONED_AFTER or (named["host"] == _HOST and not _alive(int(named["pid"])))):
                found.append(path)
    return found


def _alive(pid: int) -> bool:
    if os.name != "posix":
        return True
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
