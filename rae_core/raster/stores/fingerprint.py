"""Digests that change when an input does. An input that nothing vouches for gets a new one in every run."""

import contextlib
import functools
import hashlib
import multiprocessing
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

from rae_core.errors import AccessError
from rae_core.raster.stores.names import is_local
from rae_core.raster.stores.remote import version_of
from rae_core.redaction import redacted

UNVOUCHED = "unvouched-"  # how the fingerprint of such an input starts
_WHOLE = 64 * 2**20  # bytes: up to here the content decides, so a copied or touched file keeps its digest
_RANDOM_KEY_BYTES = 32  # of the key that multiprocessing draws
_THIS_PROCESS = uuid.uuid4().hex
_run: ContextVar[str | None] = ContextVar("run", default=None)


def fingerprint(files: Sequence[str], part: str = "") -> str:
    """One digest for local files, folders and remote objects, and for the `part` of them that is read."""
    versions = [_version(name) for name in files]
    if None in versions:
        return unvouched(files, part)
    return _digest([*map(str, versions), *filter(None, [part])])


def unvouched(files: Sequence[str], part: str = "") -> str:
    """A fingerprint that holds for this run alone."""
    return UNVOUCHED + _digest([run_token(), *files, part])


def check_unchanged(name: str, files: Sequence[str], part: str, expected: str) -> None:
    """Raises `InputError` if the files no longer have their fingerprint."""
    if expected.startswith(UNVOUCHED) or (found := fingerprint(files, part)) == expected:
        return
    if found.startswith(UNVOUCHED):
        raise AccessError(f"{name}: its server stopped giving access during the run. Renew its credentials or link.")
    raise AccessError(f"{name}: it changed during the run. Run again once it is completely written.")


def stamps(files: Iterable[str]) -> list[object]:
    """What is cheap to compare, and differs whenever a fingerprint may."""
    return [_stamp(Path(name)) if is_local(name) else (run_token(), version_of(name)) for name in files]


@contextlib.contextmanager
def one_run(token: str | None = None) -> Iterator[None]:
    """Within it, nothing is reused that an earlier run made from an input for which nothing vouches.

    It belongs to this thread. A worker joins its parent's run by the `token`, and a run within a run is part of it.
    """
    earlier = _run.set(token or _run.get() or uuid.uuid4().hex)
    try:
        yield
    finally:
        _run.reset(earlier)


def run_token() -> str:
    """That of `one_run`. Outside one, as in a pipeline, a process and its workers share one."""
    return _run.get() or _family_token()


def _family_token() -> str:
    """multiprocessing draws a key for each program, and hands it down to forked and to spawned workers."""
    key = multiprocessing.current_process().authkey
    return hashlib.sha256(key).hexdigest() if len(key) == _RANDOM_KEY_BYTES else _THIS_PROCESS


def _digest(lines: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(lines).encode(errors="replace")).hexdigest()[:32]


def _version(name: str) -> str | None:
    if not is_local(name):
        version = version_of(name)
        return version and f"{redacted(name)} {version}"
    path = Path(name)
    try:
        if not path.is_dir():
            return _of_file(path, *_status(path))
        members = _members(path)
        small = sum(status[0] for status in members.values()) <= _WHOLE
        return _digest(
            f"{member.relative_to(path).as_posix()} {_of_file(member, *status) if small else status}"
            for member, status in members.items()
        )
    except OSError as error:  # reading it will say what is wrong
        return f"error {error.errno}"


def _stamp(path: Path) -> object:
    try:
        return _members(path) if path.is_dir() else _status(path)
    except OSError as error:
        return error.errno


def _status(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _members(folder: Path) -> dict[Path, tuple[int, int, int]]:
    paths = (Path(parent, name) for parent, _, names in os.walk(folder, followlinks=True) for name in names)
    return {path: _status(path) for path in sorted(paths) if path.exists()}


@functools.lru_cache(maxsize=1024)
def _of_file(path: Path, size: int, modified: int, changed: int) -> str:
    with path.open("rb") as file:
        if size <= _WHOLE:
            return hashlib.file_digest(file, "sha256").hexdigest()
        return f"{size} {modified} {changed} {hashlib.sha256(file.read(2**16)).hexdigest()}"
