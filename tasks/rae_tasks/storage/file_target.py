"""The Luigi target of a file of a result, on a disk or in a bucket."""

import io
from typing import IO

import luigi

from rae_core.errors import InputError
from rae_core.raster.stores.objects import Location, ObjectPath


class ObjectTarget(luigi.Target):
    """An object for other tasks to read. Luigi's `S3Target` would need boto3, and look for credentials elsewhere."""

    def __init__(self, place: ObjectPath) -> None:
        self._place, self.path = place, str(place)

    def __repr__(self) -> str:
        return self.path

    def exists(self) -> bool:
        return self._place.is_file()

    def open(self, mode: str = "r") -> IO[str]:
        if mode != "r":
            raise InputError(f"{self.path}: only its own task writes it. Open it with the mode 'r'.")
        return io.StringIO(self._place.read_bytes().decode())

    def remove(self) -> None:
        self._place.unlink()


FileTarget = luigi.LocalTarget | ObjectTarget


def file_target(path: Location) -> FileTarget:
    return ObjectTarget(path) if isinstance(path, ObjectPath) else luigi.LocalTarget(path)
