"""The typed view of a stack that programs get."""

from collections import Counter
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from rae_core.raster.stores.names import location
from rae_core.raster.stores.objects import ObjectPath
from rae_tasks.outputs.result import Result
from rae_tasks.outputs.stack.record import FORMAT_VERSION, STACK, StackRecord
from rae_tasks.storage.serialization import read_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rae_tasks.outputs.stack.rates import Motion


@dataclass(frozen=True, kw_only=True, repr=False)
class StackResult(StackRecord):
    """The outcome of a stack. `scenes` are in order of date, and `reference` is None for the mean of all."""

    def to_xarray(self, cube: Any = None) -> Any:
        """The aligned cube, with each scene's shift, sigma and status as coordinates along time.

        It is the cube that was registered, or another `cube` of the same dates, on its own grid. For a stack of
        files it is each scene's best band, on the stack's grid. A scene that is not registered has no data.
        """
        from rae_tasks.outputs.stack.cube import to_xarray

        return to_xarray(self, cube, *self._own_cube())

    def displacement(self, *, xarray: bool | None = None) -> Any:
        """The motion of the ground (time, 4, rows, cols) since the reference's date, or else the first.

        It needs ``model="field"``. The bands are those of `Result.displacement`, and each pixel follows the ground
        that lay there on that date. It is a DataArray, lazy with dask, unless `xarray` is false or not installed.
        """
        from rae_tasks.outputs.stack.motion_arrays import displacement

        return displacement(self, xarray)

    def velocity(self, *, xarray: bool | None = None) -> Any:
        """The velocity (4, rows, cols): the three bands of velocity.tif, and the number of dates that measure it."""
        from rae_tasks.outputs.stack.motion_arrays import velocity

        return velocity(self, self._motion(), xarray)

    def plot(self, at: tuple[float, float] | None = None) -> "Figure":
        """A pyplot figure of the scenes' corrections. With fields it has the speed too, and one place's series.

        That place is `at` (x, y) in the stack's coordinates, or else a fast one.
        """
        from rae_tasks.outputs.report.stack_notebook import plot

        return plot(self, self._motion(), at)

    def _repr_html_(self) -> str:
        from rae_tasks.outputs.report.stack_notebook import table

        return table(self)

    def _motion(self) -> "Motion | None":
        from rae_tasks.outputs.stack.rates import Motion

        return Motion.of(self)

    def _own_cube(self) -> tuple[Any, list[str]]:
        """The cube that was registered, if any, and the scene of each of its dates."""
        return None, []

    def __repr__(self) -> str:
        counts = Counter(scene.status for scene in self.scenes)
        return f"<StackResult: {', '.join(f'{count} {status}' for status, count in counts.items())}>"


@dataclass(frozen=True, kw_only=True, repr=False)
class HeldStack(StackResult):
    """A stack that keeps its scenes' `results` in memory, and the `cube` that they came from, if there was one.

    `names` are those of the cube's dates, in its own order. `aliases` give a scene's name for its place in the call,
    such as scene_0, by which earlier releases named it. Without a folder it keeps its `motion` too.
    """

    results: dict[str, Result]
    cube: Any = None
    names: list[str] = field(default_factory=list)
    aliases: dict[str, str] = field(default_factory=dict)
    motion: "Motion | None" = None

    @classmethod
    def of(cls, stack: StackResult, **more: Any) -> "HeldStack":
        return cls(**{each.name: getattr(stack, each.name) for each in fields(StackResult)} | more)

    def result(self, name: str) -> Result:
        if all(scene.name != name for scene in self.scenes):
            name = self.aliases.get(name, name)
        return self.results[name] if name in self.results else super().result(name)

    def _own_cube(self) -> tuple[Any, list[str]]:
        return self.cube, self.names

    def _motion(self) -> "Motion | None":
        return super()._motion() if self.folder else self.motion


def read_stack(folder: str | PathLike[str] | ObjectPath) -> StackResult:
    """The stack in a folder that `rae stack` wrote."""
    path = location(folder) / STACK
    stack = read_document(path, StackResult, FORMAT_VERSION, "rae stack", "Restore it, or remove it to start afresh.")
    return replace(stack, folder=str(path.parent))
