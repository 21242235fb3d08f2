"""A dataclass as the groups, datasets and attributes of an HDF5 file, and a memory of the latest files.

A record is a dictionary of arrays, numbers, JSON texts and more records.
"""

import contextlib
import dataclasses
import functools
import json
import pickle
import uuid
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5f, h5g, h5p, h5s, h5t

from rae_tasks.storage.schema import DATASETS, FORMAT, FORMAT_VERSION, PIXELS
from rae_tasks.storage.serialization import to_json

Record = dict[str, Any]
_MOST_BYTES, _ALL_BYTES, _LEAST_BYTES = 4 * 2**20, 64 * 2**20, 2**17  # of one record, of all, and what each counts for
_STAMP = {"format": FORMAT, "format_version": FORMAT_VERSION}
_latest: dict[tuple[object, ...], tuple[Record, int]] = {}
_TEXT, _SCALAR = h5py.string_dtype(), h5s.create(h5s.SCALAR)
# Without HDF5's own time stamps, the same record always gives the same bytes.
_UNDATED, _UNDATED_GROUP = h5p.create(h5p.DATASET_CREATE), h5p.create(h5p.GROUP_CREATE)
_UNDATED.set_obj_track_times(False)
_UNDATED_GROUP.set_obj_track_times(False)


def encoded(value: Any) -> Record:
    """Exactly what `read` gives once the dataclass is written."""

    def part(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            return item
        if _holds_arrays(item):
            return encoded(item)
        return np.asarray(item).item() if isinstance(item, int | float) else to_json(item)

    return {field.name: part(getattr(value, field.name)) for field in dataclasses.fields(value)}


def decoded(record: Record, copy_all: bool = False) -> dict[str, Any]:
    """With its texts parsed. Small arrays are copies, since their record may be remembered."""

    def part(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            return item.copy() if copy_all or item.nbytes <= _MOST_BYTES else item
        if isinstance(item, dict):
            return decoded(item, copy_all)
        return json.loads(item) if isinstance(item, str) else item

    return {name: part(item) for name, item in record.items()}


def file_bytes(record: Record) -> bytes:
    """The content of its file. Rounds after the last useful one all have the same record, without any data."""
    return _file_bytes(record) if _size(record) else _empty_file_bytes(pickle.dumps(record))


@functools.lru_cache(maxsize=8)
def _empty_file_bytes(pickled: bytes) -> bytes:
    return _file_bytes(pickle.loads(pickled))


def _file_bytes(record: Record) -> bytes:
    access, creation = h5p.create(h5p.FILE_ACCESS), h5p.create(h5p.FILE_CREATE)
    access.set_fapl_core(_size(record) + 2**16, backing_store=False)
    access.set_libver_bounds(h5f.LIBVER_EARLIEST, h5f.LIBVER_LATEST)
    creation.set_obj_track_times(False)
    file = h5f.create(uuid.uuid4().hex.encode(), h5f.ACC_TRUNC, fcpl=creation, fapl=access)
    try:
        _write(file, record | _STAMP)
        h5f.flush(file)
        return bytes(file.get_file_image())
    finally:
        file.close()


def write(file: h5py.File, record: Record) -> None:
    _write(file.id, record | _STAMP)


def _write(group: h5g.GroupID, record: Record) -> None:
    """Through h5py's low-level interface, which takes a third of the time for our many small values."""
    for name, item in record.items():
        if isinstance(item, np.ndarray):
            kind, space = _stored_type(item.dtype), h5s.create_simple(item.shape)
            dataset = h5d.create(group, name.encode(), kind, space, _UNDATED)
            dataset.write(h5s.ALL, h5s.ALL, np.ascontiguousarray(item), kind)
            describe(dataset, name)
        elif isinstance(item, dict):
            _write(h5g.create(group, name.encode(), gcpl=_UNDATED_GROUP), item)
        else:
            _set_attribute(group, name, item)


def _set_attribute(owner: h5g.GroupID | h5d.DatasetID, name: str, item: str | float) -> None:
    value = np.array(item, _TEXT if isinstance(item, str) else None)
    h5a.create(owner, name.encode(), _stored_type(value.dtype), _SCALAR).write(value, _type_in_memory(value.dtype))


@functools.cache
def _stored_type(dtype: np.dtype) -> h5t.TypeID:
    return h5t.py_create(dtype, logical=True)


@functools.cache
def _type_in_memory(dtype: np.dtype) -> h5t.TypeID:
    return h5t.py_create(dtype)


def read(group: h5py.Group) -> Record:
    """Without the `PIXELS` of an image."""
    record = {
        name: item if isinstance(item, str) else item.item() for name, item in group.attrs.items() if name != "format"
    }
    for name, item in group.items():
        if name != PIXELS:
            record[name] = read(item) if isinstance(item, h5py.Group) else item[()]
    return record


def describe(dataset: h5d.DatasetID, name: str) -> None:
    units, axes = DATASETS[name]
    _set_attribute(dataset, "units", units)
    _set_attribute(dataset, "axes", axes)


def is_small(dataset: h5py.Dataset) -> bool:
    """Whether it can be remembered."""
    return bool(dataset.nbytes <= _MOST_BYTES)


def remember(path: Path, record: Record, part: str = "") -> None:
    """Several stages need each record, and reading a small one from HDF5 costs more than most of them compute."""
    if (size := _size(record)) <= _MOST_BYTES:
        with contextlib.suppress(OSError):
            _latest[part, *_stamp(path)] = record, max(size, _LEAST_BYTES)
    total = 0
    for stamp, (_, size) in reversed(list(_latest.items())):
        if (total := total + size) > _ALL_BYTES:
            _latest.pop(stamp, None)


def recall(path: Path, part: str = "") -> Record | None:
    """The record of a file that has not changed since it was remembered."""
    try:
        return _latest[part, *_stamp(path)][0]
    except (OSError, KeyError):
        return None


def _stamp(path: Path) -> tuple[object, ...]:
    status = path.stat()
    return str(path), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _size(record: Record) -> int:
    return sum(_size(item) if isinstance(item, dict) else getattr(item, "nbytes", 0) for item in record.values())


def _holds_arrays(value: Any) -> bool:
    if dataclasses.is_dataclass(value):
        return any(_holds_arrays(getattr(value, field.name)) for field in dataclasses.fields(value))
    return isinstance(value, np.ndarray)
