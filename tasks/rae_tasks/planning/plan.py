"""From two paths and their options to a `Job`."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rae_catalog.load import load_calibration, load_sensors
from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.limits import SearchLimits
from rae_core.model.records import schedule
from rae_core.products.acceptance import check_units
from rae_core.raster.assumptions import blamed
from rae_core.raster.grids.control_points import point_pairs, putative_matches
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.raster.grids.resolution import Resolution, choose_resolution
from rae_core.raster.grids.working_grids import ErrorBound, choose_frames, overlap_area, pixel_sizes, terrain_frame
from rae_core.raster.masks.exclusion import Mask, describe_layer
from rae_core.raster.read.datums import datum_warnings
from rae_core.raster.read.source import Source, read_header
from rae_core.raster.stores import s3
from rae_core.raster.stores.fingerprint import run_token
from rae_core.raster.stores.names import location
from rae_core.stages.relief.record import Reading
from rae_tasks.planning.inputs import Input, read_input
from rae_tasks.planning.items import hrefs, read_items, with_meanings
from rae_tasks.planning.job import ImageJob, Job
from rae_tasks.planning.limits import plan_limits
from rae_tasks.planning.masking import plan_mask
from rae_tasks.planning.options import ROLES, Options
from rae_tasks.planning.placement import adopt_system, place_pair
from rae_tasks.storage.copies import check_access


@dataclass(frozen=True)
class _Placed:
    """An input, its `source` in the pair's one system, and its mask.

    Masks are laid on it as it lies `alone`, before points or another image placed it.
    """

    given: Input
    source: Source
    alone: Source
    mask: Mask | None


def plan(
    reference: list[str],
    template: list[str],
    out: str,
    options: Options,
    true_pixel: float | None = None,
    *,
    from_library: bool = False,
) -> Job:
    """`true_pixel` is the finest detail in metres, where the pixels have shown it. Raises `InputError`."""
    pair = options.pair
    stages = location(out) / "stages"
    cache = str(location(pair.cache) if pair.cache else stages)
    check_access(location(cache), run_token())
    sensors = load_sensors(pair.catalog)
    needs_date = options.method.accuracy.model == "field"
    given = [
        read_input(reference, "reference", options.reference, sensors, needs_date, from_library),
        read_input(template, "template", options.template, sensors, needs_date),
    ]
    warnings = [warning for each in given for warning in each.header.warnings]
    own = given[0].source.georeference, given[1].source.georeference
    points = point_pairs(pair.points, *own) if pair.points else None
    matches = putative_matches(pair.matches, *own) if pair.matches else None
    inputs = _placed(given[0], given[1], points, warnings)
    first, second = (each.source for each in inputs)
    warnings += datum_warnings(first, second)
    check_units(options.method.acceptance, first)
    if pair.dem and first.crs is None:
        raise InputError(
            f"{first.name}: no DEM can be laid under a bare picture. Drop --dem, or give --reference-corners."
        )

    sigmas = [each.geoposition_sigma for each in given]
    near, far = plan_limits(options, (first, second), sigmas)
    resolution = Resolution(pair.resolution) if pair.resolution else choose_resolution(first, second, true_pixel)
    dem = _dem(list(pair.dem), first, warnings) if pair.dem else None
    stable = _stable_ground(pair.stable, inputs[0].alone, warnings) if pair.stable else None
    job_within = partial(_job, inputs, dem, stable, options, resolution, cache, warnings, near)
    jobs = []
    for limits in dict.fromkeys((near, far)):
        try:
            jobs.append(job_within(limits))
        except InputError as error:  # the images may meet only further out, or the wider windows may be too large
            if limits == far and not jobs:
                assumed = [each.of(image.given.role) for image in inputs for each in image.source.assumptions]
                raise blamed(error, (each for each in assumed if each.about == "georeferencing")) from None
    is_picture = second.georeference.as_stated.method in ("none", "points")
    can_rectify = options.method.can_rectify
    is_open = "order" not in options.given or options.method.em.order == "auto"
    hints = {
        "may_be_projective": can_rectify and is_picture and is_open,
        "points": points if can_rectify and points is not None and len(points) > 3 else None,
        "matches": matches,
    }
    first_try, wide = jobs[0].marked(**hints), jobs[-1].marked(**hints)
    same_windows = all(first_try.image(role).frame == wide.image(role).frame for role in ROLES)
    return replace(wide, dem=first_try.dem) if same_windows else replace(first_try, wider=wide)


def _job(
    inputs: list[_Placed],
    dem_source: Source | None,
    stable: Mask | None,
    options: Options,
    resolution: Resolution,
    cache: str,
    warnings: list[str],
    near: SearchLimits,
    far: SearchLimits,
) -> Job:
    """With a vote within `near`, and windows for a search that may widen to `far`. Shifts are metres."""
    pair, (first, second), warnings = options.pair, (each.source for each in inputs), list(warnings)
    shift = np.array(pair.initial_shift or (0.0, 0.0))
    linear = math.hypot(math.radians(far.rotation), far.scale / 100)
    reach = ErrorBound(far.shift + float(np.hypot(*shift)) * pixel_sizes(first, second)[0], min(linear, 2.0))
    viewed = [each.given.view is not None and pair.dem is not None for each in inputs]
    frames = choose_frames(first, second, reach, resolution.pixel, (viewed[0], viewed[1]))
    images = [
        _image_job(each, frame, detail, bool(pair.dem), pair.geoid_offset, warnings)
        for each, frame, detail in zip(inputs, frames, resolution.detail, strict=True)
    ]
    dem = ImageJob(dem_source, terrain_frame(dem_source, frames[0], reach.metres)) if dem_source else None
    warnings += _unvouched([*images, *filter(None, [dem])])
    working = affine.pixel_size(frames[0].steps())
    centre = np.array(frames[0].grid.shape[::-1]) / 2
    moved = frames[0].to_working_at(frames[0].to_file_at(centre, None) + shift, None) - centre if shift.any() else shift
    return Job(
        reference=images[0],
        template=images[1],
        dem=dem,
        initial=affine.compose(affine.translation(*moved), frames[1].onto(frames[0].grid)),
        max_shift=round(float(near.shift / working), 3),
        settings=options.method,
        rounds=schedule(overlap_area(*frames, reach.metres / working, far.log_scale), options.method.search),
        shards=pair.shards,
        cache=cache,
        warnings=warnings,
        simulated=any(each.given.header.simulated for each in inputs),
        limits=replace(far, shift=round(float(far.shift / working), 3)),
        stable=stable,
        vertical=pair.vertical,
        calibration=load_calibration(pair.catalog),
    )


def _stable_ground(path: str, reference: Source, warnings: list[str]) -> Mask:
    stable = Mask((describe_layer(path, reference, keep=True),), reference.georeference)
    warnings += _unvouched_warnings(stable.unvouched)
    return stable


def _placed(reference: Input, template: Input, points: np.ndarray | None, warnings: list[str]) -> list[_Placed]:
    sources, placed = place_pair(reference.source, template.source, points, warnings), []
    for image, source in zip((reference, template), sources, strict=True):
        alone = image.source if source.georeference.method in ("points", "none") else source
        placed.append(_Placed(image, source, alone, plan_mask(image, alone, warnings)))
    return placed


def _dem(paths: list[str], reference: Source, warnings: list[str]) -> Source:
    items = read_items(paths, None, "its own URL as --dem")
    header = read_header(hrefs(items) or paths)
    source = replace(with_meanings(header, items[0]) if items else header.source, kind="dem")
    warnings += header.warnings
    return adopt_system(source, reference, warnings) or source


def _unvouched(images: list[ImageJob]) -> list[str]:
    names = [image.source.name for image in images if not image.source.vouched]
    names += [name for image in images if image.mask for name in image.mask.unvouched]
    return _unvouched_warnings(names)


def _unvouched_warnings(names: list[str]) -> list[str]:
    return [
        f"{name}: no ETag, date or file shows whether it has changed, so nothing is reused from earlier runs. "
        + (s3.INSTALL if "s3:" in name and not s3.installed() else "A local copy would be.")
        for name in dict.fromkeys(names)
    ]


def _image_job(
    image: _Placed, frame: WorkingGridMapping, detail: float, has_dem: bool, geoid: float, warnings: list[str]
) -> ImageJob:
    source, given, view = image.source, image.given, image.given.view
    if view and has_dem and source.kind:
        col, row = np.linalg.solve(frame.steps(), view.parallax(source.kind)).tolist()
        frame = replace(frame, lean=(col, row))
    if source.georeference.rpc:
        frame = replace(frame, geoid=geoid)
    if not has_dem and (source.georeference.rpc or (view and view.zenith > 1)):
        warnings.append(f"{source.name}: its relief displacement is not removed, for lack of --dem.")
    hints = given.header.hints
    reading = Reading(hints.bands, hint=None if source.kind else hints.kind, detail=detail, compared=hints.image_bands)
    if given.noise and len(hints.bands) > 1:  # it is stated for one band
        reading = replace(reading, most=1)
    origin = given.items[0].origin if given.items else None
    return ImageJob(
        source,
        frame,
        image.mask,
        given.light,
        given.noise,
        given.sensor,
        reading,
        origin,
        given.date,
        given.from_library,
    )
