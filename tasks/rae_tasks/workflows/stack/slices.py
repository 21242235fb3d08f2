"""The time steps of a cube as files of their own, so that a step added to the cube changes no other's fingerprint."""

import contextlib
import filecmp
import itertools
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path

import luigi
import numpy as np

from rae_core.errors import InputError
from rae_core.raster.read.source import read_header
from rae_core.raster.stores.names import location, real
from rae_core.raster.stores.objects import Location, listing
from rae_core.raster.write.cubes import Cube, read_cube, time_of_step, write_time_step
from rae_core.redaction import redacted
from rae_tasks.outputs.folder import check_outside
from rae_tasks.planning.parameters import NamesInputs, PathParameter, RasterParameter
from rae_tasks.storage.atomic import commit, scratch, write_text
from rae_tasks.storage.copies import local_copy
from rae_tasks.storage.serialization import digest, from_builtins, to_json
from rae_tasks.workflows.batch import folder_names

_VERSION = 1
_MOST_ALIKE = 100
_STAMP = "digest.txt"
_OWNER = "cube.txt"  # the path of the cube that was last sliced into the folder
_TIMES = "times.json"  # the time of each file, so that no header need be read for it


class SliceCube(NamesInputs):
    """Write each time step of `cube` to the folder `out`, with the variables that lie on the grid of `variable`."""

    cube: RasterParameter = RasterParameter(positional=False)
    variable: luigi.Parameter[str] = luigi.Parameter(positional=False)
    out: PathParameter = PathParameter(positional=False)

    @property
    def folder(self) -> str:
        return str(self.out)

    def read(self) -> Cube | None:
        return read_cube(self.cube, self.variable or None)

    def paths(self, cube: Cube) -> list[Location]:
        """A step keeps the file that it has. A new one is named by its day, or if that is taken by its time too."""
        out, times = location(self.out), self._times()
        own = defaultdict(list)
        for name, time in sorted(times.items()):
            own[time].append(name)
        stem, taken, paths = folder_names([out.name[:64]])[0], set(times), []
        for date in cube.dates:
            if own[date.isoformat()]:
                name = own[date.isoformat()].pop(0)
            else:
                name = next(each for each in _names(stem, date) if each not in taken)
                taken.add(name)
            paths.append(out / f"{name}.tif")
        return paths

    def _times(self) -> dict[str, str]:
        """Of the steps of this and earlier runs, by their files' stems."""
        out = location(self.out)
        with contextlib.suppress(FileNotFoundError, NotADirectoryError, ValueError):
            return from_builtins(json.loads((out / _TIMES).read_bytes()), dict[str, str])
        files = [out / name for name in listing(out) if name.endswith(".tif")]  # as an earlier release left them
        return {file.stem: time for file in files if (time := time_of_step(str(file)))}

    def complete(self) -> bool:
        stamp = location(self.out) / _STAMP
        cube = self.read() if stamp.is_file() else None
        if cube is None or stamp.read_bytes().decode() != _digest(cube):
            return False
        return {path.name for path in self.paths(cube)} <= listing(stamp.parent).keys()

    def run(self) -> None:
        cube = self.read()
        assert cube is not None
        check_outside([self.out], [name for source in cube.variables.values() for name in (self.cube, *source.files)])
        paths = self.paths(cube)
        times = {path.stem: date.isoformat() for path, date in zip(paths, cube.dates, strict=True)}
        write_text(location(self.out) / _OWNER, _identity(self.cube))
        write_text(location(self.out) / _TIMES, to_json(self._times() | times))
        for step, path in enumerate(paths):
            with scratch(path.parent) as draft:
                write_time_step(draft, cube, step)
                if not (path.is_file() and filecmp.cmp(draft, local_copy(path), shallow=False)):
                    commit(draft, path)  # only then, since a large file is known by its times
            self.progress((step + 1) / len(cube.dates))
        write_text(location(self.out) / _STAMP, _digest(cube))


def slices_folders(parent: Location, cubes: Mapping[str, tuple[str, Cube]]) -> dict[str, Location]:
    """A folder in `parent` for each of a run's `cubes`, which have their names and headers by their paths.

    A cube keeps the folder that it has. A new one takes its name, unless another cube of this run or of other ground
    has that. Then the name of its own folder goes in front.
    """
    wishes = {}
    for path, (name, _) in cubes.items():
        names = folder_names([name, *[f"{Path(path).parent.name[:30]}_{name}"] * _MOST_ALIKE])
        wishes[path] = [parent / each for each in names]
    found = {}
    for path, folders in wishes.items():
        for folder in itertools.takewhile(listing, folders):
            if _owner(folder) == _identity(path):
                found[path] = folder
    for path in [path for path in cubes if path not in found]:
        free = (folder for folder in wishes[path] if folder not in found.values() and _suits(folder, cubes[path][1]))
        if (chosen := next(free, None)) is None:
            raise InputError(f"{path}: over {_MOST_ALIKE} cubes have its name and that of its folder. Rename it.")
        found[path] = chosen
    return found


def _suits(folder: Location, cube: Cube) -> bool:
    """Whether the folder is empty or shows the same ground: a cube that has moved keeps the names of its steps."""
    grid = cube.reordering.grid if cube.reordering else next(iter(cube.variables.values())).georeference
    steps = [name for name in listing(folder) if name.endswith(".tif")]
    with contextlib.suppress(InputError):
        if steps:
            earlier = read_header([str(folder / min(steps))]).source.georeference
            return earlier.shape == grid.shape and np.allclose(earlier.transform or 0, grid.transform or 0, 1e-9)
    return True


def _owner(folder: Location) -> str | None:
    return (folder / _OWNER).read_bytes().decode() if (folder / _OWNER).is_file() else None


def _identity(path: str) -> str:
    return redacted(real(path))


def _names(stem: str, date: datetime) -> Iterator[str]:
    yield f"{stem}_{date:%Y%m%d}"
    yield f"{stem}_{date:%Y%m%dT%H%M%S}"
    yield from (f"{stem}_{date:%Y%m%dT%H%M%S}-{count}" for count in itertools.count(2))


def _digest(cube: Cube) -> str:
    return digest(_VERSION, cube.dates, {name: source.fingerprint for name, source in cube.variables.items()})
