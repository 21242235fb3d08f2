"""The time steps of a cube as files of their own, so that a step added to the cube changes no other's fingerprint."""

import filecmp

import luigi

from rae_core.raster.cubes import Cube, read_cube, write_time_step
from rae_core.util.names import location
from rae_core.util.objects import Location, listing
from rae_tasks.outputs.folder import check_outside
from rae_tasks.planning.parameters import NamesInputs, PathParameter, RasterParameter
from rae_tasks.storage.atomic import commit, scratch, write_text
from rae_tasks.storage.copies import local_copy
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.batch import folder_names

_VERSION = 1
_STAMP = "digest.txt"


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
        names = folder_names([f"{location(self.out).name[:64]}_{date:%Y%m%d}" for date in cube.dates])
        return [location(self.out) / f"{name}.tif" for name in names]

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
        for step, path in enumerate(self.paths(cube)):
            with scratch(path.parent) as draft:
                write_time_step(draft, cube, step)
                if not (path.is_file() and filecmp.cmp(draft, local_copy(path), shallow=False)):
                    commit(draft, path)  # only then, since a large file is known by its times
            self.progress((step + 1) / len(cube.dates))
        write_text(location(self.out) / _STAMP, _digest(cube))


def _digest(cube: Cube) -> str:
    return digest(_VERSION, cube.dates, {name: source.fingerprint for name, source in cube.variables.items()})
