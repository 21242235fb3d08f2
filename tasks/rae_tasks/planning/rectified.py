"""The job that follows once a homography is known: the same pair, with the template rectified by it."""

import math
from dataclasses import replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.limits import SearchLimits
from rae_core.model.records import schedule
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.raster.grids.rectified import placed_by, rectified_frames, rectified_resolution
from rae_core.raster.grids.resolution import Resolution
from rae_core.raster.grids.working_grids import overlap_area, pixel_sizes
from rae_tasks.planning.job import ImageJob, Job, Rectification

_NEAR = 32.0  # working pixels: how far the vote looks from the homography


def placement_of(frames: tuple[WorkingGridMapping, WorkingGridMapping], ties: np.ndarray) -> Georeference:
    """The template's new one. `ties` (n, 4) join its working pixels to the reference's, whose frame comes first."""
    reference, template = frames
    pixels = template.to_file_at(ties[:, :2], template.datum)
    return placed_by(template.georeference, pixels, reference.grid.to_ground(ties[:, 2:]), reference.grid.crs)


def rectified(
    job: Job, placement: Georeference, swept: float, keeps_resolution: bool, true_pixel: float | None = None
) -> Job:
    """So many hypotheses were `swept` to find the `placement`. Raises `InputError` if it leaves too few pixels."""
    reference, template = job.reference.source, replace(job.template.source, georeference=placement)
    before = affine.pixel_size(job.reference.frame.steps())
    resolution = Resolution(before) if keeps_resolution else rectified_resolution(reference, template, true_pixel)
    limits = job.limits
    assert limits is not None
    # Ground that repeats may have misled the matches, so the gate must see the reference around them too.
    reach = (
        limits.shift * before if "shift" in limits.stated else pixel_sizes(reference, template)[1] * max(template.shape)
    )
    reach = max(reach, _NEAR * resolution.pixel)
    frames = rectified_frames(reference, template, reach, resolution.pixel, job.reference.frame.lean is not None)
    coarse = job.settings.coarse
    farthest = reach / resolution.pixel if "shift" in limits.stated else math.hypot(*frames[0].grid.shape)
    return replace(
        job,
        reference=_on(job.reference, frames[0], resolution.detail[0]),
        template=_on(replace(job.template, source=template), frames[1], resolution.detail[1]),
        initial=frames[1].onto(frames[0].grid),
        max_shift=_NEAR,
        limits=SearchLimits(round(farthest, 3), coarse.max_rotation, coarse.max_scale),
        rounds=schedule(overlap_area(*frames, _NEAR, 0.0), job.settings.search),
        wider=None,
        points=None,
        matches=None,
        rectification=job.rectification or Rectification(swept, job.template.source.georeference.method),
    )


def _on(image: ImageJob, frame: WorkingGridMapping, detail: float) -> ImageJob:
    """The image on another working grid, with the same viewing geometry."""
    before = image.frame
    lean = before.lean and tuple(np.linalg.solve(frame.steps(), before.steps() @ before.lean).tolist())
    frame = replace(frame, lean=lean, geoid=before.geoid)
    return replace(image, frame=frame, reading=replace(image.reading, detail=detail))
