"""The result of a DEM whose reference is points."""

import io
from dataclasses import replace

import numpy as np

from rae_core.geometry.grid import lattice
from rae_core.model.variances import Variances
from rae_core.products.acceptance import breaches, metres_per_pixel
from rae_core.products.measures import Diagnostics
from rae_core.products.registration import Registration
from rae_core.raster.georeference.crs import reproject
from rae_core.stages.accuracy.record import SigmaSummary
from rae_tasks.outputs.assumed import of_scene, with_assumptions
from rae_tasks.outputs.record import POINTS, Counts, InputSummary
from rae_tasks.outputs.result import Result
from rae_tasks.outputs.stage_outputs import library_versions, with_geometry, with_sigma
from rae_tasks.planning.job import Job
from rae_tasks.stages.points import AlignedPoints, PointAlignment, geometry_on_points


def aligned_points(job: Job) -> AlignedPoints:
    return PointAlignment(job=job).output().load(AlignedPoints)


def result_on_points(job: Job, digest: str) -> Result:
    aligned, frame = aligned_points(job), job.template.frame
    compared, used = len(aligned.samples), int(np.nansum(aligned.samples[:, -1]))
    reach = job.max_shift * frame.file_pixels()
    result = Result(
        status="refused",
        reason=aligned.refusal,
        warnings=[*job.warnings, *aligned.warnings],
        simulated=job.simulated,
        counts=Counts(aligned.given, compared, compared, used, 1),
        diagnostics=Diagnostics(POINTS, 0, frame.metres(), reach, None, None, None, None, None, cause=aligned.cause),
        inputs=_inputs(job),
        settings=job.settings.flat(),
        versions=library_versions(),
        digest=digest,
    )
    result = with_assumptions(result, of_scene(job.template, None))
    if aligned.model is None or aligned.uncertainty is None:
        return result
    geometry = geometry_on_points(job, aligned.model, aligned.uncertainty)
    registration = Registration(geometry)
    sigmas = registration.sigma(lattice(frame.georeference.shape, 17))
    summary = SigmaSummary.of(sigmas, job.settings.accuracy.area_sigma)
    if found := breaches(job.settings.acceptance, summary, 1.0, metres_per_pixel(frame)):
        return with_sigma(replace(result, reason=" ".join([*found, "Relax the limit, or add points."])), summary, frame)
    floor = (aligned.uncertainty.floor * registration.file_pixels) ** 2
    variances = Variances.of(heights=max(float(np.mean(sigmas**2)) - floor, 0.0), interpolation=floor)
    result = replace(
        result,
        status="registered",
        vertical=aligned.vertical,
        sigma_budget=variances.groups(),
        sigma_terms=variances.terms(),
    )
    return with_geometry(result, geometry, summary)


def _inputs(job: Job) -> dict[str, InputSummary]:
    assert job.altimetry is not None
    source = job.template.source
    dem = InputSummary(
        path=source.name,
        band=source.band,
        fingerprint=source.fingerprint,
        kind="dem",
        kind_from="option or metadata",
        sensor=job.template.sensor,
        georeferencing=source.georeference.method,
        relief="none needed or none known",
        noise=None,
    )
    points = replace(dem, path=job.altimetry.name, band=1, fingerprint=job.altimetry.fingerprint, sensor=None)
    return {"reference": replace(points, georeferencing="coordinates"), "template": dem}


def differences_csv(job: Job) -> bytes:
    """A row for each point that was compared, with x and y in the DEM's CRS."""
    samples, grid = aligned_points(job).samples, job.template.frame.grid
    ground = reproject(grid.to_ground(samples[:, :2]), grid.crs, job.template.source.crs)
    text = io.BytesIO()
    formats = ["%.11g", "%.11g", "%.3f", "%.3f", "%.3f", "%.0f"]
    np.savetxt(
        text, np.hstack([ground, samples[:, 2:]]), formats, ",", header="x,y,height,before,after,used", comments=""
    )
    return text.getvalue()
