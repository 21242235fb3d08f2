"""The registration that the stages up to the accuracy map have found, put together."""

from contextlib import ExitStack

from rae_core.model.field import FieldEstimate
from rae_core.model.records import RoundState
from rae_core.products.acceptance import breaches, metres_per_pixel, verified_share
from rae_core.products.registration import Geometry, Registration
from rae_core.stages.accuracy.record import Accuracy
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import ROLES
from rae_tasks.stages.accuracy import AccuracyMap
from rae_tasks.stages.pair import PairImages
from rae_tasks.stages.relief import ReliefCorrection


def matched_geometry(job: Job, estimate: RoundState, accuracy: Accuracy) -> Geometry | None:
    """None for a refusal."""
    if accuracy.refusal or estimate.solution is None or accuracy.uncertainty is None:
        return None
    pair, model = PairImages(job), estimate.solution.fit.model
    reference, template = (pair.tasks[role].load().frame for role in ROLES)
    heights = pair.heights() if model.relief else None
    return Geometry(
        reference=reference,
        template=template,
        model=model,
        uncertainty=accuracy.uncertainty,
        crs=job.reference.source.crs,
        to_terrain=heights.to_terrain if heights else None,
        has_field=job.settings.accuracy.model == "field",
    )


def rejection(job: Job, accuracy: Accuracy) -> str | None:
    """Why the user's acceptance policy refuses a registration of this accuracy, if it does."""
    if accuracy.summary is None:
        return None
    verified = verified_share(accuracy.verification, job.settings.accuracy.model == "field")
    metres = metres_per_pixel(PairImages(job).tasks["reference"].load().frame)
    found = breaches(job.settings.acceptance, accuracy.summary, verified, metres)
    return " ".join([*found, "Relax the limit, crop the images, or change --order or --model."]) if found else None


def terrain_task(job: Job, geometry: Geometry) -> ReliefCorrection:
    """The task whose image holds the heights of a geometry that needs them."""
    pair = PairImages(job)
    heights = pair.heights() if geometry.model.relief else None
    return heights.task if heights else pair.tasks["dem"]


def open_registration(job: Job, geometry: Geometry, files: ExitStack) -> Registration:
    """With its terrain and its field, if it has them."""
    dem = terrain_task(job, geometry).terrain(files) if geometry.needs_heights else None
    field = AccuracyMap(job=job).input()["field"].load(FieldEstimate).field if geometry.has_field else None
    return Registration(geometry, dem, field)
