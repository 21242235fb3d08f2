"""The heights of a registered pair of DEMs."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rae_core.errors import InputError
from rae_core.products.registration import Registration
from rae_core.stages.accuracy.record import Accuracy, SigmaSummary
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import Result, registration_of
from rae_tasks.outputs.stage_outputs import StageOutputs, with_geometry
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
    settings = outputs.job.settings
    compared = compare_heights(reference, template, options.vertical, settings.em.seed, settings.preset != "paper")
    if compared and compared[0].refined:
        sigma = _sigma_over(outputs.accuracy, compared[1], settings.accuracy.area_sigma)
        if sigma.maximum <= (settings.accuracy.max_sigma or np.inf):
            result, template = (
                with_geometry(result, compared[1].geometry, sigma),
                replace(template, registration=compared[1]),
            )
        else:  # the matches' answer is within the limit
            compared = compare_heights(reference, template, options.vertical, settings.em.seed, refine=False)
    if compared is None:
        warning = "The DEMs share too few valid pixels to compare their heights, which are left as they are."
        return replace(result, warnings=[*result.warnings, warning])
    vertical = compared[0]
    if options.vertical != "off" and not options.no_export:
        write_difference(
            draft / folder.DIFFERENCE, reference, replace(template, plane=vertical.plane), reference.source
        )
    return replace(result, vertical=vertical)


def _sigma_over(accuracy: Accuracy, registration: Registration, area_sigma: float) -> SigmaSummary:
    """Over the overlap that stage 7 has mapped."""
    assert accuracy.sigma_map is not None
    points = registration.transform.inverse(np.argwhere(np.isfinite(accuracy.sigma_map))[:, ::-1] * accuracy.step + 0.5)
    return SigmaSummary.of(np.sqrt(registration.transform.variance(points)) * registration.file_pixels, area_sigma)
