"""The content of a stage file, in memory."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rae_tasks.storage.records import Record
from rae_tasks.storage.schema import PIXELS


class MemoryImage:
    """Pixels (rows, cols) that are read as an HDF5 dataset is: each window is a copy, which the reader may change."""

    def __init__(self, pixels: np.ndarray) -> None:
        self._pixels = pixels

    @property
    def shape(self) -> tuple[int, ...]:
        return self._pixels.shape

    def __getitem__(self, window: Any) -> Any:
        return self._pixels[window].copy()

    def __setitem__(self, window: Any, values: Any) -> None:
        self._pixels[window] = values


@dataclass
class MemoryFile:
    """What a stage file would hold: a record, and the pixels if the stage makes an image."""

    record: Record = field(default_factory=dict)
    pixels: np.ndarray | None = None

    def __getitem__(self, name: str) -> MemoryImage:
        if name != PIXELS or self.pixels is None:
            raise KeyError(name)
        return MemoryImage(self.pixels)
