"""What a stack would do, and the disk that it would need, from the headers alone."""

import math

from rae_tasks.workflows.batch import status_of
from rae_tasks.workflows.preview import PER_PIXEL, PER_RESULT, Disk, ItemPreview, Preview, export_bytes, to_do
from rae_tasks.workflows.stack.task import RegisterStack

_PER_SURVEY = 200_000  # bytes, mostly of its thumbnail
_EDGES_PER_SCENE = 3


def preview_stack(task: RegisterStack) -> Preview:
    """Raises `InputError` for what spoils the whole stack."""
    plan, is_complete, items = task.plan(), task.complete(), []
    for name, listed in plan.listed.items():
        out = str(plan.out / name)
        if is_complete or name in plan.settled or name in plan.fixed:
            items.append(ItemPreview(name, out, "done"))
        elif listed.cube and name in plan.problems:
            items.append(ItemPreview(name, out, "to do", "A step of a cube, whose disk is known once it is sliced."))
        elif error := plan.problems.get(name):
            items.append(ItemPreview(name, out, status_of(error), str(error)))
        else:
            job = plan.scenes[name].job
            working = PER_PIXEL * math.prod(job.template.frame.grid.shape)
            results = (1 + _EDGES_PER_SCENE) * PER_RESULT + working  # it may be kept as a partner
            if not plan.options.pair.no_export:
                results += export_bytes(job, all_bands=not plan.bands)
            items.append(to_do(name, out, job, [job.template], Disk(working + _PER_SURVEY, results)))
    return Preview.of(items)
