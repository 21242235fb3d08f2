"""Frozen dataclasses whose fields are the columns of one table."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Table:
    """Every field is an array whose first axis is the row."""

    def columns(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return len(self.columns()[0])

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(column[rows] for column in self.columns()))

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        columns = zip(*(table.columns() for table in tables), strict=True)
        return cls(*(np.concatenate(column) for column in columns))
