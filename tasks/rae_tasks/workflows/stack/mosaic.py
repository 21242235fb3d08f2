"""A stack's mosaic, from the rasters in its scenes' folders, so that fixed scenes need no inputs."""

import contextlib
from collections import Counter
from functools import partial

from rae_core.geometry.windows import intersection
from rae_core.products.mosaic.blend import MosaicFiles, write_mosaic
from rae_core.products.mosaic.seams import MosaicScene
from rae_core.products.stack import is_valid_at
from rae_tasks.outputs import folder
from rae_tasks.outputs.stack.canvas import StackCanvas
from rae_tasks.outputs.stack.record import MOSAIC, MOSAIC_SCENES, MOSAIC_SIGMA
from rae_tasks.storage.atomic import replacing
from rae_tasks.workflows.stack.listing import notice
from rae_tasks.workflows.stack.outcome import AdjustedStack
from rae_tasks.workflows.stack.parts import window_under
from rae_tasks.workflows.stack.plan import StackPlan


def write_stack_mosaic(plan: StackPlan, canvas: StackCanvas, outcome: AdjustedStack | None) -> list[str]:
    """Of the scenes with the commonest kind and number of bands. Returns the names of the files."""
    stack, rasters = canvas.stack, canvas.rasters
    sorts = {scene.name: (scene.kind, rasters[scene.name].count) for scene in stack.scenes if scene.name in rasters}
    if not sorts:
        return []
    (kind, count), _ = Counter(sorts.values()).most_common(1)[0]
    if others := [name for name, sort in sorts.items() if sort != (kind, count)]:
        notice(f"{MOSAIC} leaves out {len(others)} scenes of another kind or number of bands, such as {others[0]}.")
    members = {member.name: member for member in outcome.members.all} if outcome else {}

    scenes, names = [], {}
    for number, scene in enumerate(stack.scenes, 1):
        if sorts.get(scene.name) == (kind, count) and (sigma := canvas.raster(scene.name, folder.ACCURACY)):
            geometry, member = stack.result(scene.name).geometry, members.get(scene.name)
            assert geometry is not None
            pixels = rasters[scene.name]
            window = intersection(pixels.window, window_under(geometry))
            is_clear = partial(is_valid_at, geometry, member.footprint) if member and member.is_masked else None
            scenes.append(MosaicScene(number, pixels, sigma, window, is_clear))
            names[number] = scene.name
    written = [MOSAIC, MOSAIC_SCENES, MOSAIC_SIGMA]
    with contextlib.ExitStack() as drafts:
        files = MosaicFiles(*(drafts.enter_context(replacing(plan.out / name)) for name in written))
        write_mosaic(files, scenes, canvas.window, canvas.placement, names, balanced=kind != "dem")
    return written
