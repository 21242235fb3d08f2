"""What `--vertical` asks of a result and its folder."""

from dataclasses import replace
from pathlib import Path

from rae_core.errors import InputError
from rae_core.geometry.grid import Window
from rae_core.raster.read.dating import date_of
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import Result, registration_of
from rae_tasks.planning.job import ImageJob, Job
from rae_tasks.planning.options import ROLES
from rae_tasks.stages.heights import placed_dems


def check_dems(job: Job, result: Result) -> None:
    """`--vertical` needs two DEMs. That shows only in the result, since a later attempt may revise an image's kind."""
    others = [role for role in ROLES if result.inputs[role].kind != "dem"]
    if others and job.vertical != "off":
        image = result.inputs[others[0]]
        raise InputError(
            f"{image.path}: it was taken for {image.kind}, and --vertical is for two DEMs. Drop --vertical, or "
            f"if it is a DEM add --{others[0]}-kind dem."
        )


def with_provenance_of_heights(job: Job, result: Result) -> Result:
    """With what `Result.change` needs to know of the two DEMs: their dates, and whether a copy was left out."""
    if result.vertical is None:
        return result
    images = [job.image(role) for role in ROLES]
    first, second = map(_date, images)
    copied = any(image.mask and image.mask.copies for image in images)
    dates = (first, second) if first and second else None
    return replace(result, vertical=replace(result.vertical, dates=dates, copied=copied))


def _date(image: ImageJob) -> str | None:
    """A rate rests on it, so it is never guessed."""
    if image.date or image.origin:
        return image.date or (image.origin and image.origin.date) or None
    date = date_of(image.source, exact=True)
    return date.isoformat() if date else None


def write_height_difference(job: Job, result: Result, draft: Path, part: Window) -> None:
    """Only if the result removes something from the heights."""
    from rae_core.products.difference import write_difference

    if result.vertical and result.vertical.removed != "off":
        reference, template = placed_dems(job, registration_of(result))
        corrected = replace(template, plane=result.vertical.plane)
        paths = draft / folder.DIFFERENCE, draft / folder.DIFFERENCE_SIGMA
        write_difference(paths, reference, corrected, result.vertical, reference.source, part)
