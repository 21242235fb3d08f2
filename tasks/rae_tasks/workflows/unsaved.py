"""A registration whose result lives in memory. Its temporary folder is gone when the call returns."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rae_core.errors import RaeError
from rae_core.warmup import compile_once
from rae_tasks.outputs import folder
from rae_tasks.outputs.held import Held, holding
from rae_tasks.outputs.points import differences_csv
from rae_tasks.outputs.result import Result, read_result, registration_of
from rae_tasks.outputs.stage_outputs import StageOutputs
from rae_tasks.planning.job import Job
from rae_tasks.planning.memory_inputs import SavedInputs
from rae_tasks.planning.options import ROLES
from rae_tasks.storage.memory import in_memory
from rae_tasks.storage.serialization import to_json
from rae_tasks.workflows.direct import run_stages
from rae_tasks.workflows.register import Register

_MOST_PIXELS_IN_MEMORY = 4096**2  # larger working images go to the temporary folder


def register_unsaved(task: Register, run: Callable[[Register], Result] | None) -> tuple[Result, Held]:
    """The result of a task that exports nothing, and what it must hold once its folder is gone.

    Without a scheduler's `run`, the stages are computed here, and kept in memory.
    """
    from rae_tasks.outputs.exports import publish

    if run:
        result = run(task)
        return result, _held(task.plan().job, result, Path(task.out))
    planned = task.plan()
    pixels = max(math.prod(planned.attempts.first.image(role).frame.grid.shape) for role in ROLES)
    with in_memory(on_disk=["relief"] if pixels > _MOST_PIXELS_IN_MEMORY else []):
        compile_once()
        job = run_stages(planned.attempts)
        publish(job, planned.options, Path(task.out), planned.digest, say=lambda _: None)
        result = read_result(task.out)
        return result, _held(job, result, Path(task.out))


def _held(job: Job, result: Result, temporary: Path) -> Held:
    """The sources, and the exports that could not be made again from the model alone."""
    from rae_core.products.maps import write_displacement
    from rae_core.products.tie_points import tie_points

    if job.altimetry:
        return Held({"template": job.template.source}, {folder.POINT_DIFFERENCES: differences_csv(job)})
    sources = {role: job.image(role).source for role in ROLES}
    if not result.registered:
        return Held(sources)
    registration = registration_of(result)
    files = {folder.TIE_POINTS: to_json(tie_points(registration, StageOutputs.load(job).estimate)).encode()}
    masks = job.reference.mask, job.template.mask
    if result.has_field and any(masks):
        write_displacement(
            temporary / folder.DISPLACEMENT, registration, job.reference.source, masks, {}, axes=result.axes
        )
        files[folder.DISPLACEMENT] = (temporary / folder.DISPLACEMENT).read_bytes()
    return Held(sources, files)


def without_folder(result: Result, held: Held, saved: SavedInputs) -> Result:
    """A result that no longer needs its folder, and calls no input by a temporary name."""
    return holding(
        result,
        held,
        folder="",
        files={},
        reason=result.reason and _as_sentence(saved.reworded(result.reason)),
        warnings=[_as_sentence(saved.reworded(warning)) for warning in result.warnings],
        inputs={part: replace(image, path=saved.reworded(image.path)) for part, image in result.inputs.items()},
    )


@contextlib.contextmanager
def errors_reworded(saved: SavedInputs) -> Iterator[None]:
    """An error speaks of the caller's array, and not of the file that it was saved as."""
    try:
        yield
    except RaeError as error:
        error.args = (_as_sentence(saved.reworded(str(error))),)
        raise


def _as_sentence(text: str) -> str:
    return f"The{text[3:]}" if text.startswith("the ") else text


def in_memory_images(images: Mapping[str, Any], files: Mapping[str, Any], saved: SavedInputs) -> dict[str, Any]:
    """Those of the `images` whose `files` were saved from arrays or datasets. A STAC Item's pixels are elsewhere."""
    return {
        role: image
        for role, image in images.items()
        if any(str(path) in saved.labels and str(path).endswith(".tif") for path in _listed(files[role]))
    }


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
