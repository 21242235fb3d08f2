"""Which pixels of a stack's grid the rasters of a scene cover."""

import math

from rae_core.geometry.grid import Window, window_around, window_shape
from rae_core.geometry.windows import Bounds, bounds_of
from rae_core.products.registration import Geometry
from rae_core.products.stack import outline
from rae_core.stages.stack.frames import StackFrame
from rae_tasks.workflows.stack.plan import StackPlan

_MOST_EMPTY = 16  # times its own area, up to which a picture's rasters cover the whole grid
_MOST_MOVED = 32  # pixels, by which a field may take a scene beyond its outline


def part_for(plan: StackPlan, frame: StackFrame, geometry: Geometry) -> Bounds | None:
    """None for the grid as it is."""
    return bounds_of(window_under(geometry)) if _has_own_window(plan, frame, geometry) else frame.extent


def is_cut(plan: StackPlan, frame: StackFrame, geometry: Geometry) -> bool:
    return not (frame.holds(outline(geometry)) or _has_own_window(plan, frame, geometry))


def window_under(geometry: Geometry) -> Window:
    """The pixels of the grid that a scene may reach."""
    return window_around(outline(geometry), 1 + _MOST_MOVED * geometry.has_field)


def _has_own_window(plan: StackPlan, frame: StackFrame, geometry: Geometry) -> bool:
    """A large block's frames would otherwise take a time that grows with the square of their number."""
    if plan.grid or geometry.template.georeference.method not in ("none", "points"):
        return plan.grid == "overlap"
    area = math.prod(window_shape(window_around(outline(geometry), 0)))
    return math.prod(window_shape(frame.canvas)) > _MOST_EMPTY * area or not frame.holds(outline(geometry))
