"""The last stage, for two DEMs."""

import math
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import RoundState
from rae_core.products.registration import Registration
from rae_core.stages.accuracy.record import Accuracy, SigmaSummary
from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.record import Vertical
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import ROLES
from rae_tasks.stages.accuracy import AccuracyMap
from rae_tasks.stages.base import Stage
from rae_tasks.stages.pair import PairImages
from rae_tasks.stages.registered import matched_geometry, open_registration, rejection

if TYPE_CHECKING:
    from rae_core.products.heights import PlacedDem

_TOO_FEW = "The DEMs share too few valid pixels{} to compare their heights, which are left as they are."


@dataclass(frozen=True)
class AlignedHeights:
    """The `vertical` of two DEMs; None if they were refused, or share too little ground.

    If the height differences improved the position, `model` and `accuracy` replace those of the earlier stages.
    """

    vertical: Vertical | None = None
    warnings: list[str] = field(default_factory=list)
    model: PolynomialModel | None = None
    accuracy: Accuracy | None = None


def height_stages(job: Job) -> list["HeightAlignment"]:
    """The stage, if both images are DEMs. Only their pixels may tell, so it is empty until stage 1 has run."""
    images = [PairImages(job).tasks[role] for role in ROLES]
    if job.altimetry or any(job.image(role).source.kind not in (None, "dem") for role in ROLES):
        return []
    return [HeightAlignment(job=job)] if all(each.complete() and each.load().kind == "dem" for each in images) else []


def placed_dems(job: Job, registration: Registration) -> tuple["PlacedDem", "PlacedDem"]:
    """The reference and the template, each with the band that stage 1 chose."""
    from rae_core.products.heights import PlacedDem

    reference, template = (
        PlacedDem(replace(image.source, band=PairImages(job).tasks[role].load().findings.bands[0]), image.mask)
        for role, image in (("reference", job.reference), ("template", job.template))
    )
    return reference, replace(template, registration=registration)


class HeightAlignment(Stage):
    """Compare the heights."""

    stage = "heights"
    version = 4
    constants = (VERTICAL,)

    def requires(self) -> dict[str, Any]:
        accuracy = AccuracyMap(job=self.job)
        return {"accuracy": accuracy, "estimate": accuracy.requires()["estimate"], **PairImages(self.job).tasks}

    def uses(self) -> Any:
        job = self.job
        settings = job.settings.em.seed, job.settings.preset, job.settings.acceptance
        return job.vertical, job.stable and job.stable.fingerprint, settings

    def compute(self, files: ExitStack) -> AlignedHeights:
        job, inputs = self.job, self.input()
        accuracy = inputs["accuracy"].load(Accuracy)
        geometry = matched_geometry(job, inputs["estimate"].load(RoundState), accuracy)
        if geometry is None or rejection(job, accuracy):
            return AlignedHeights()
        from rae_core.products.height_alignment import HeightComparison

        matched = open_registration(job, geometry, files)
        comparison = HeightComparison(*placed_dems(job, matched), job.stable, job.settings.em.seed)
        if (problem := comparison.under(matched)) is None:
            return AlignedHeights(warnings=[_TOO_FEW.format(" on the --stable ground" if job.stable else "")])

        aligned, registration = AlignedHeights(), matched
        refined = None if job.settings.preset == "paper" else comparison.refined(problem, job.settings.em.order == 0)
        if refined and (revised := self._revised(accuracy, matched, refined[0])):
            registration, problem = refined
            aligned = AlignedHeights(model=registration.geometry.model, accuracy=revised)
        vertical, warning = comparison.align(registration, problem, job.vertical)
        return replace(aligned, vertical=vertical, warnings=[warning] if warning else [])

    def _revised(self, accuracy: Accuracy, matched: Registration, refined: Registration) -> Accuracy | None:
        """The accuracy of the refined position; None if the acceptance policy would refuse it."""
        assert accuracy.sigma_map is not None
        settings, overlap = self.job.settings.accuracy, np.isfinite(accuracy.sigma_map)
        points = refined.transform.inverse(np.argwhere(overlap)[:, ::-1] * accuracy.step + 0.5)
        values = np.sqrt(refined.transform.variance(points)) * refined.file_pixels
        sigma_map = np.full_like(accuracy.sigma_map, np.nan)
        sigma_map[overlap] = values
        added = np.mean(refined.transform.variance(points) - matched.transform.variance(points))
        added = math.sqrt(added) * refined.file_pixels
        revised = replace(
            accuracy,
            uncertainty=refined.geometry.uncertainty,
            sigma_map=sigma_map,
            summary=SigmaSummary.of(values, settings.area_sigma),
            budget=replace(accuracy.budget, heights=added),
            terms=accuracy.terms | {"heights": added},
        )
        return None if rejection(self.job, revised) else revised
