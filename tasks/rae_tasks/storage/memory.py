"""Stage targets that live in memory, so that the pipeline can run without writing a file."""

import contextlib
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import luigi
import numpy as np

from rae_tasks.storage.atomic import temporary_folder
from rae_tasks.storage.memory_file import MemoryFile, MemoryImage
from rae_tasks.storage.records import Record, decoded, encoded
from rae_tasks.storage.schema import PIXELS
from rae_tasks.storage.serialization import from_builtins
from rae_tasks.storage.target import write_file

T = TypeVar("T")


class MemoryTarget(luigi.Target):
    """Stands in for an `Hdf5Target`. A value is encoded as for a file, so it loads exactly as it would from one."""

    def __init__(self, files: dict[str, MemoryFile], path: str) -> None:
        self._files = files
        self.path = path  # where the file would be

    def __repr__(self) -> str:
        return f"{self.path} (in memory)"

    def exists(self) -> bool:
        return self.path in self._files

    @contextlib.contextmanager
    def open(self) -> Iterator[MemoryFile]:
        yield self._files[self.path]

    def pixels(self, files: contextlib.ExitStack) -> MemoryImage:
        return self._files[self.path][PIXELS]

    def record(self) -> Record:
        return self._files[self.path].record

    def load(self, kind: type[T]) -> T:
        return from_builtins(decoded(self.record(), copy_all=True), kind)

    def attribute(self, name: str) -> Any:
        """One plain number of the record."""
        return self.record()[name]

    def save(self, value: Any) -> None:
        self._files[self.path] = MemoryFile(encoded(value))

    def save_image(self, shape: tuple[int, int], fill: Callable[[Any], Any]) -> None:
        pixels = np.full(shape, np.nan, np.float32)
        self._files[self.path] = MemoryFile(encoded(fill(MemoryImage(pixels))), pixels)

    def copy_from(self, other: Any) -> None:
        """Take the record of another target of the same stage."""
        self._files[self.path] = MemoryFile(other.record())

    def local(self) -> Path:
        """A temporary HDF5 file with the same content, which lasts until `in_memory` ends."""
        memory = _active.get()
        assert memory is not None
        path = memory.cleanup.enter_context(temporary_folder()) / "stage.h5"
        write_file(path, self._files[self.path])
        return path


@dataclass
class _Memory:
    on_disk: Collection[str]
    cleanup: contextlib.ExitStack
    files: dict[str, MemoryFile] = field(default_factory=dict)


_active: ContextVar[_Memory | None] = ContextVar("memory", default=None)


@contextlib.contextmanager
def in_memory(on_disk: Collection[str] = ()) -> Iterator[None]:
    """Within it, this thread's stages keep their results in memory, except for the stages named in `on_disk`.

    The results are dropped when it ends, so read all that you need before.
    """
    with contextlib.ExitStack() as cleanup:
        token = _active.set(_Memory(on_disk, cleanup))
        cleanup.callback(_active.reset, token)
        yield


def memory_target(stage: str, path: str) -> MemoryTarget | None:
    """The target that stands in for the file at `path`, if this stage is being kept in memory."""
    memory = _active.get()
    if memory is None or stage in memory.on_disk:
        return None
    return MemoryTarget(memory.files, path)
