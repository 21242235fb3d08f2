"""The HDF5 target of a stage: one dataclass, written once and never reopened for writing."""

import contextlib
import dataclasses
import io
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import h5py
import luigi
import numpy as np

from rae_core.errors import InputError
from rae_core.util.names import location
from rae_core.util.objects import Location, ObjectPath
from rae_tasks.storage.atomic import commit, scratch
from rae_tasks.storage.copies import entry_of, keep_copy, local_copy
from rae_tasks.storage.schema import DATASETS, FORMAT, FORMAT_VERSION, PIXELS
from rae_tasks.storage.serialization import from_builtins, to_json

T = TypeVar("T")
_CHUNK = 128


class Hdf5Target(luigi.Target):
    """Arrays are datasets, dataclasses that hold arrays are groups, and other fields are attributes."""

    def __init__(self, path: str | Location) -> None:
        self._place = location(path) if isinstance(path, str) else path
        self.path = str(self._place)

    def __repr__(self) -> str:
        return self.path

    def exists(self) -> bool:
        """HDF5 knows its own length, so a truncated file does not open and is made again.

        An object is whole if it bears our mark, which is read without its content.
        """
        if isinstance(self._place, ObjectPath):
            entry = entry_of(self._place)
            return entry is not None and entry.ours
        return self._format() == FORMAT

    def local(self) -> Path:
        """The file itself, or a copy of the object."""
        return local_copy(self._place)

    def opens(self) -> bool:
        return self._format() is not None

    def _format(self) -> str | None:
        if not Path(self.path).is_file():
            return None
        try:
            with h5py.File(self.path, "r", locking=False) as file:
                return str(file.attrs.get("format"))
        except (OSError, KeyError, RuntimeError):
            return None

    @contextlib.contextmanager
    def open(self) -> Iterator[h5py.File]:
        with h5py.File(self.local(), "r", locking=False) as file:
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{self.path}: its format_version {version} is newer than this release. Upgrade luigi-rae."
                )
            yield file

    def load(self, kind: type[T]) -> T:
        with self.open() as file:
            return from_builtins(_read(file), kind)

    def save(self, value: Any) -> None:
        buffer = io.BytesIO()
        with h5py.File(buffer, "w") as file:
            store(file, value)
        with self._creating() as partial:
            partial.write_bytes(buffer.getbuffer())

    @contextlib.contextmanager
    def create_image(self, shape: tuple[int, int]) -> Iterator[h5py.Dataset]:
        """A NaN image to fill piece by piece. Finish with `store(image.file, value)`."""
        with self._creating() as partial, _Sink(partial) as sink:
            with h5py.File(sink, "w") as file:
                chunks = tuple(min(_CHUNK, side) for side in shape)
                image = file.create_dataset(PIXELS, shape, np.float32, chunks=chunks, fillvalue=np.nan)
                yield _described(image, PIXELS)
            if sink.error:
                raise sink.error

    def copy_from(self, other: "Hdf5Target") -> None:
        with self._creating() as partial:
            shutil.copyfile(other.local(), partial)

    @contextlib.contextmanager
    def _creating(self) -> Iterator[Path]:
        with scratch(self._place.parent) as partial:
            yield partial
            commit(partial, self._place)
            keep_copy(partial, self._place)


class _Sink(io.FileIO):
    """Holds a write error back until the file is closed: HDF5 cannot close a file after one, and may crash."""

    error: OSError | None = None

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")

    def write(self, data: Any, /) -> int:
        rest = memoryview(data)
        try:
            while len(rest) and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int | None = None, /) -> int:
        return (size or 0) if self.error else super().truncate(size)


def store(file: h5py.File, value: Any) -> None:
    _write(file, value)
    file.attrs.update({"format": FORMAT, "format_version": FORMAT_VERSION})


def _holds_arrays(value: Any) -> bool:
    if dataclasses.is_dataclass(value):
        return any(_holds_arrays(getattr(value, field.name)) for field in dataclasses.fields(value))
    return isinstance(value, np.ndarray)


def _write(group: h5py.Group, record: Any) -> None:
    for field in dataclasses.fields(record):
        name, value = field.name, getattr(record, field.name)
        if isinstance(value, np.ndarray):
            _described(group.create_dataset(name, data=value), name)
        elif _holds_arrays(value):
            _write(group.create_group(name), value)
        else:
            group.attrs[name] = value if isinstance(value, int | float) else to_json(value)


def _described(dataset: h5py.Dataset, name: str) -> h5py.Dataset:
    dataset.attrs["units"], dataset.attrs["axes"] = DATASETS[name]
    return dataset


def _read(group: h5py.Group) -> dict[str, Any]:
    record = {
        name: json.loads(value) if isinstance(value, str) else value.item()
        for name, value in group.attrs.items()
        if name != "format"
    }
    for name, item in group.items():
        if name != PIXELS:
            record[name] = _read(item) if isinstance(item, h5py.Group) else item[()]
    return record
