"""The HDF5 target of a stage: one dataclass, written once and never reopened for writing."""

import contextlib
import io
import math
import os
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar

import h5py
import luigi
import numpy as np

from rae_core.errors import InputError
from rae_core.raster.stores.names import location
from rae_core.raster.stores.objects import Location, ObjectPath
from rae_tasks.storage.atomic import commit, scratch
from rae_tasks.storage.checksum import append_checksum, fails_checksum
from rae_tasks.storage.copies import entry_of, forget, keep_copy, local_copy
from rae_tasks.storage.memory_file import MemoryFile, MemoryImage
from rae_tasks.storage.records import (
    Record,
    decoded,
    describe,
    encoded,
    file_bytes,
    is_small,
    read,
    recall,
    remember,
    write,
)
from rae_tasks.storage.schema import FORMAT, FORMAT_VERSION, PIXELS
from rae_tasks.storage.serialization import from_builtins

T = TypeVar("T")
MARKED_EVERY = 3600  # seconds: a file in use gets a new time at most this often
_CHUNK = 128
_MOST_CHECKED = 16 * 2**20  # bytes: a larger file of the cache is not read whole each time that Luigi asks for it
_UNREADABLE = (OSError, KeyError, RuntimeError, ValueError, TypeError, AttributeError)  # h5py's, for a damaged file


class Hdf5Target(luigi.Target):
    """Arrays are datasets, dataclasses that hold arrays are groups, and other fields are attributes.

    `remake` is called if the file is missing or damaged when it is read, as after a prune. `annotate` may add
    attributes to a file before it is committed.
    """

    def __init__(
        self,
        path: str | Location,
        remake: Callable[[], None] | None = None,
        annotate: Callable[[h5py.File], None] | None = None,
    ) -> None:
        self._place = location(path) if isinstance(path, str) else path
        self._remake, self._annotate = remake, annotate
        self.path = str(self._place)

    def __repr__(self) -> str:
        return self.path

    def exists(self) -> bool:
        """A truncated or damaged file counts as missing, and is made again.

        An object is whole if it bears our mark, which is read without its content.
        """
        if isinstance(self._place, ObjectPath):
            entry = entry_of(self._place)
            return entry is not None and entry.ours
        self._mark_use()
        return recall(self._place) is not None or self._is_sound()

    def _is_sound(self) -> bool:
        path = Path(self.path)
        try:
            if (self._remake is None or path.stat().st_size <= _MOST_CHECKED) and fails_checksum(path):
                return False
            if self._remake is None:  # a part of a result, which may be from before the checksums
                _read_whole(path)
        except _UNREADABLE:
            return False
        return self.format() == FORMAT

    def local(self) -> Path:
        """The file itself, or a copy of the object."""
        if self._remake is None:
            return local_copy(self._place)
        if self.exists():
            with contextlib.suppress(FileNotFoundError):  # an object that was seen earlier in this run has gone
                return local_copy(self._place)
            forget(self._place)
        self._remake()
        return local_copy(self._place)

    def _mark_use(self) -> None:
        """A prune takes the time of a stage file for that of its last use."""
        with contextlib.suppress(OSError):
            if self._remake and time.time() - Path(self.path).stat().st_mtime > MARKED_EVERY:
                os.utime(self.path)

    def format(self) -> str | None:
        """What the file says that it is; None if HDF5 cannot open it."""
        if not Path(self.path).is_file():
            return None
        try:
            with h5py.File(self.path, "r", locking=False) as file:
                return str(file.attrs.get("format"))
        except (OSError, KeyError, RuntimeError):
            return None

    @contextlib.contextmanager
    def open(self) -> Iterator[h5py.File]:
        try:
            file = h5py.File(self.local(), "r", locking=False)
        except FileNotFoundError:  # it was pruned just now
            file = h5py.File(self.local(), "r", locking=False)
        with file:
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{self.path}: its format_version {version} is newer than this release. Upgrade luigi-rae."
                )
            yield file

    def pixels(self, files: contextlib.ExitStack) -> h5py.Dataset | MemoryImage:
        """The image of `save_image`. The file of a large one stays open in `files`."""
        if (known := recall(path := self.local(), PIXELS)) is None:
            dataset = files.enter_context(self.open())[PIXELS]
            if not is_small(dataset):
                return dataset
            remember(path, known := {PIXELS: dataset[()]}, PIXELS)
        return MemoryImage(known[PIXELS])

    def load(self, kind: type[T]) -> T:
        record = self.record()
        try:
            return from_builtins(decoded(record), kind)
        except ValueError as error:
            raise InputError(f"{self.path}: it is damaged or not ours ({error}). Delete it, and run again.") from None

    def attribute(self, name: str) -> Any:
        """One plain number of the record."""
        return self.record()[name]

    def record(self) -> Record:
        if (record := recall(path := self.local())) is None:
            with self.open() as file:
                remember(path, record := read(file))
        return record

    def save(self, value: Any) -> None:
        record = encoded(value)
        with self._creating() as partial:
            partial.write_bytes(file_bytes(record))
        remember(local_copy(self._place), record)

    def save_image(self, shape: tuple[int, int], fill: Callable[[Any], Any]) -> None:
        """`fill` writes into a NaN image, piece by piece, and returns the dataclass to save beside it."""
        with self._creating() as partial, _writing(partial) as file:
            pixels = _new_image(file, shape)
            write(file, record := encoded(fill(pixels)))
            small = pixels[()] if is_small(pixels) else None
        remember(path := local_copy(self._place), record)
        if small is not None:
            remember(path, {PIXELS: small}, PIXELS)

    def copy_from(self, other: Any) -> None:
        """Take the content of another target of the same stage."""
        with self._creating() as partial:
            shutil.copyfile(other.local(), partial)
        remember(local_copy(self._place), other.record())

    @contextlib.contextmanager
    def _creating(self) -> Iterator[Path]:
        with scratch(self._place.parent) as partial:
            yield partial
            if self._annotate:
                with _writing(partial, "r+") as file:
                    self._annotate(file)
            append_checksum(partial)
            commit(partial, self._place)
            keep_copy(partial, self._place)


class _Sink(io.FileIO):
    """Holds a write error back until the file is closed: HDF5 cannot close a file after one, and may crash."""

    error: OSError | None = None

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)

    def write(self, data: Any, /) -> int:
        rest = memoryview(data)
        try:
            while len(rest) and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextlib.contextmanager
def _writing(path: Path, mode: Literal["w", "r+"] = "w") -> Iterator[h5py.File]:
    with _Sink(path, "w+" if mode == "w" else mode) as sink:
        try:
            with h5py.File(sink, mode) as file:
                yield file
        finally:
            if sink.error:  # it is the cause of any other error, since what was not written reads as zeros
                raise sink.error


def _read_whole(path: Path) -> None:
    """Raises one of `_UNREADABLE` if HDF5 cannot."""
    with h5py.File(path, "r", locking=False) as file:
        int(file.attrs["format_version"])
        decoded(read(file))
        for chunk in file[PIXELS].iter_chunks() if PIXELS in file else ():
            file[PIXELS][chunk]


def _new_image(file: h5py.File, shape: tuple[int, ...]) -> h5py.Dataset:
    chunks = tuple(math.ceil(side / math.ceil(side / _CHUNK)) for side in shape)  # even, so that none is half empty
    pixels = file.create_dataset(PIXELS, shape, np.float32, chunks=chunks, fillvalue=np.nan)
    describe(pixels.id, PIXELS)
    return pixels


def write_file(path: Path, content: MemoryFile) -> None:
    """Write the stage file for what was kept in memory."""
    with _writing(path) as file:
        if content.pixels is not None:
            _new_image(file, content.pixels.shape)[...] = content.pixels
        write(file, content.record)
    append_checksum(path)
