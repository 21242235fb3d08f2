"""The heights of a registered pair of DEMs."""

from dataclasses import replace
from pathlib import Path

from rae_core.errors import InputError
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import Result, registration_of
from rae_tasks.outputs.stage_outputs import StageOutputs
from rae_tasks.planning.options import ROLES, PairOptions


def with_heights(outputs: StageOutputs, result: Result, options: PairOptions, draft: Path) -> Result:
    """The result with its `vertical`, if it is of two DEMs. The difference raster goes into `draft`."""
    others = [role for role in ROLES if result.inputs[role].kind != "dem"]
    if others and options.vertical != "off":
        image = result.inputs[others[0]]
        raise InputError(
            f"{image.path}: it was taken for {image.kind}, and --vertical is for two DEMs. Drop --vertical, or "
            f"if it is a DEM add --{others[0]}-kind dem."
        )
    if others or not result.registered:
        return result
    from rae_core.products.heights import PlacedDem, compare_heights, write_difference

    images = [outputs.job.image(role) for role in ROLES]
    reference, template = (
        PlacedDem(replace(image.source, band=result.inputs[role].band), image.mask)
        for role, image in zip(ROLES, images, strict=True)
    )
    template = replace(template, registration=registration_of(result))
    vertical = compare_heights(reference, template, options.vertical, outputs.job.settings.em.seed)
    if vertical is None:
        warning = "The DEMs share too few valid pixels to compare their heights, which are left as they are."
        return replace(result, warnings=[*result.warnings, warning])
    if options.vertical != "off" and not options.no_export:
        write_difference(
            draft / folder.DIFFERENCE, reference, replace(template, plane=vertical.plane), reference.source
        )
    return replace(result, vertical=vertical)
