"""The grid of a stack's own rasters, and the place of each scene's rasters on it."""

from dataclasses import dataclass
from functools import cached_property

from rae_core.geometry import affine
from rae_core.geometry.grid import Grid, Window, whole
from rae_core.geometry.windows import union, window_of
from rae_core.raster.grids.cropping import cropped
from rae_core.raster.read.scene_rasters import SceneRaster
from rae_core.raster.stores.names import location
from rae_core.raster.write.export import Placement, placement_of
from rae_tasks.outputs import folder
from rae_tasks.outputs.stack.record import Memory, StackRecord


@dataclass(frozen=True)
class StackCanvas:
    stack: StackRecord
    memory: Memory

    @property
    def grid(self) -> Grid:
        """A picture's coordinates are its pixels."""
        output = self.memory.output
        transform = output.transform if output.crs and output.transform else affine.IDENTITY
        return Grid(output.crs, transform, output.shape)

    def raster(self, scene: str, name: str = folder.REGISTERED) -> SceneRaster | None:
        """None if it is missing, since an earlier night may have exported nothing."""
        path = location(self.stack.folder) / scene / name
        return SceneRaster.on(str(path), self.grid.transform) if path.is_file() else None

    @cached_property
    def rasters(self) -> dict[str, SceneRaster]:
        """Those of the registered scenes, in their order."""
        found = {scene.name: self.raster(scene.name) for scene in self.stack.scenes if scene.status == "registered"}
        return {name: raster for name, raster in found.items() if raster}

    @cached_property
    def window(self) -> Window:
        """The pixels of the grid that hold every scene. They may reach beyond its shape."""
        own = window_of(self.memory.extent) if self.memory.extent else whole(self.grid.shape)
        return union([own, *(raster.window for raster in self.rasters.values())])

    @property
    def placement(self) -> Placement:
        """Of that window. Pictures that keep their own pixels have no geotransform."""
        placement = cropped(placement_of(self.grid), self.window)
        if self.grid.crs is None and self.window == whole(self.grid.shape):
            del placement["transform"], placement["crs"]
        return placement
