"""Claims on a folder, so that two different requests never write to it at once.

A claim is a file that its process keeps locked. The lock ends with the process, so a killed run blocks no other.
A bucket has no locks, and so no claims.
"""

import contextlib
import logging
import os
import random
import re
import sys
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from rae_core.raster.stores.objects import Location
from rae_tasks.storage.atomic import HOST, is_alive
from rae_tasks.storage.serialization import digest

_CLAIM = re.compile(r"\.rae-claim-(?P<request>[0-9a-f]+)-(?P<host>\w*)-(?P<pid>\d+)-[0-9a-f]{8}")
_PAUSE = (0.1, 0.5)  # seconds; random, so that two that wait do not keep meeting


@dataclass(frozen=True)
class Claim:
    """`request` is a digest of what the process was asked to do, and `since` a POSIX time."""

    request: str
    host: str
    pid: int
    since: float


@contextlib.contextmanager
def claimed(folder: Location, request: str) -> Iterator[None]:
    """Wait until no process works in the folder on another `request`, and keep such processes out meanwhile.

    Processes with the same request write the same files, so they share the folder.
    """
    told = False
    while True:
        with announced(folder, request):
            rival = next((claim for claim in live_claims(folder) if claim.request != digest(request)), None)
            if rival is None:
                yield
                return
        if not told:
            message = "rae: %s is in use by process %d on %s. Waiting for it to finish."
            logging.getLogger("rae").warning(message, folder, rival.pid, rival.host)
            told = True
        time.sleep(random.SystemRandom().uniform(*_PAUSE))


@contextlib.contextmanager
def announced(folder: Location, request: str) -> Iterator[None]:
    """Show others that this process is using the folder, without waiting for them."""
    with contextlib.ExitStack() as cleanup:
        if isinstance(folder, Path):
            with contextlib.suppress(OSError):  # if the folder cannot be written, the work itself will say why
                _make_folder(folder, cleanup)
                _make_claim(folder, request, cleanup)
        yield


def live_claims(folder: Location) -> list[Claim]:
    """The claims of processes that are running. Those of dead ones are removed."""
    claims = []
    for path in folder.glob(".rae-claim-*") if isinstance(folder, Path) else ():
        named = _CLAIM.fullmatch(path.name)
        with contextlib.suppress(FileNotFoundError):
            if named:
                claim = Claim(named["request"], named["host"], int(named["pid"]), path.stat().st_mtime)
                if not _removed_if_dead(path, claim):
                    claims.append(claim)
    return claims


def remove_dead_claims(folder: Location) -> bool:
    """Whether there were any."""
    return isinstance(folder, Path) and len(list(folder.glob(".rae-claim-*"))) > len(live_claims(folder))


def _make_folder(folder: Path, cleanup: contextlib.ExitStack) -> None:
    """A run that writes nothing leaves no folder behind."""
    missing = [each for each in (folder, *folder.parents) if not each.exists()]
    for each in reversed(missing):
        each.mkdir(exist_ok=True)
        cleanup.callback(_remove_if_empty, each)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def _make_claim(folder: Path, request: str, cleanup: contextlib.ExitStack) -> None:
    while True:
        path = folder / f".rae-claim-{digest(request)}-{HOST}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
        cleanup.callback(path.unlink, missing_ok=True)
        file = cleanup.enter_context(path.open("wb"))
        _lock(file)
        if path.exists():  # else another process saw it before it was locked, and took it for dead
            return


if sys.platform == "win32":

    def _lock(file: IO[bytes]) -> None:
        """Windows removes no open file, which serves as the lock."""

    def _removed_if_dead(path: Path, claim: Claim) -> bool:
        try:
            path.unlink()
        except PermissionError:
            return False
        return True

else:
    import fcntl

    def _lock(file: IO[bytes]) -> None:
        with contextlib.suppress(OSError):  # a file system without locks
            fcntl.flock(file, fcntl.LOCK_EX)

    def _removed_if_dead(path: Path, claim: Claim) -> bool:
        with contextlib.ExitStack() as files:
            try:
                fcntl.flock(files.enter_context(path.open("rb")), fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
            except OSError:  # without locks, only this host's processes can be seen
                if claim.host == HOST and is_alive(claim.pid):
                    return False
            with contextlib.suppress(OSError):
                path.unlink()
            return True
