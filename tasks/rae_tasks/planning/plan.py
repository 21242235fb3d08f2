"""From two paths and their options to a `Job`."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rae_catalog.load import load_sensors
from rae_catalog.sensors import Sensor
from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.limits import SearchLimits
from rae_core.geometry.viewing import View
from rae_core.imaging.noise import NoiseModel
from rae_core.model.records import schedule
from rae_core.raster.dates import date_of, parse_date
from rae_core.raster.fingerprint import run_token
from rae_core.raster.grid_mapping import WorkingGridMapping
from rae_core.raster.masks import Mask, describe_layer
from rae_core.raster.resolution import Resolution, choose_resolution
from rae_core.raster.source import Product, Source, read_header
from rae_core.raster.working_grids import ErrorBound, choose_frames, overlap_area, pixel_sizes, terrain_frame
from rae_core.stac.item import ItemImage
from rae_core.stages.relief.record import Reading
from rae_core.util import s3
from rae_core.util.names import location
from rae_tasks.planning.items import displacing_view, filled_in, hrefs, read_items
from rae_tasks.planning.job import ImageJob, Job
from rae_tasks.planning.limits import plan_limits
from rae_tasks.planning.masking import plan_mask
from rae_tasks.planning.options import ROLES, ImageOptions, Options
from rae_tasks.planning.placement import adopt_system, place_pair
from rae_tasks.storage.copies import check_access


@dataclass(frozen=True)
class _Input:
    """A product with the user's options and the catalogue applied."""

    product: Product
    source: Source
    options: ImageOptions
    sensor: str | None
    geoposition_sigma: float | None
    noise: NoiseModel | None
    view: View | None
    paths: list[str]
    items: list[ItemImage]
    date: str | None
    placed_alone: Source
    mask: Mask | None = None


def plan(reference: list[str], template: list[str], out: str, options: Options, true_pixel: float | None = None) -> Job:
    """`true_pixel` is the finest detail in metres, where the pixels have shown it. Raises `InputError`."""
    pair = options.pair
    stages = location(out) / "stages"
    cache = str(location(pair.cache) if pair.cache else stages)
    check_access(location(cache), run_token())
    sensors = load_sensors(pair.catalog)
    inputs = [
        _input(paths, role, getattr(options, role), sensors, needs_date=options.method.accuracy.model == "field")
        for paths, role in zip((reference, template), ROLES, strict=True)
    ]
    warnings = [warning for each in inputs for warning in each.product.warnings]
    inputs = _placed(inputs[0], inputs[1], pair.points, warnings)
    first, second = (each.source for each in inputs)
    if pair.dem and first.crs is None:
        raise InputError(
            f"{first.name}: no DEM can be laid under a bare picture. Drop --dem, or give --reference-corners."
        )

    sigmas = [each.geoposition_sigma for each in inputs]
    near, far = plan_limits(options, (first, second), sigmas)
    resolution = Resolution(pair.resolution) if pair.resolution else choose_resolution(first, second, true_pixel)
    dem = _dem(list(pair.dem), first, warnings) if pair.dem else None
    stable = _stable_ground(pair.stable, inputs[0].placed_alone, warnings) if pair.stable else None
    job_within = partial(_job, inputs, dem, stable, options, resolution, cache, warnings, near)
    jobs = []
    for limits in dict.fromkeys((near, far)):
        try:
            jobs.append(job_within(limits))
        except InputError:  # the images may meet only further out, or the wider windows may be too large
            if limits == far and not jobs:
                raise
    first_try, wide = jobs[0], jobs[-1]
    same_windows = all(first_try.image(role).frame == wide.image(role).frame for role in ROLES)
    return replace(wide, dem=first_try.dem) if same_windows else replace(first_try, wider=wide)


def _job(
    inputs: list[_Input],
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
    viewed = [each.view is not None and pair.dem is not None for each in inputs]
    frames = choose_frames(first, second, reach, resolution.pixel, (viewed[0], viewed[1]))
    images = [
        _image_job(each, frame, detail, bool(pair.dem), pair.geoid_offset, warnings)
        for each, frame, detail in zip(inputs, frames, resolution.detail, strict=True)
    ]
    images = [replace(image, date=each.date) for image, each in zip(images, inputs, strict=True)]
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
        simulated=any(each.product.simulated for each in inputs),
        limits=replace(far, shift=round(float(far.shift / working), 3)),
        stable=stable,
        vertical=pair.vertical,
    )


def _input(paths: list[str], role: str, options: ImageOptions, sensors: dict[str, Sensor], needs_date: bool) -> _Input:
    items = read_items(paths, options.asset, f"--{role}-asset")
    tiled = len(items) > len(paths)
    if items:
        paths, options = hrefs(items), filled_in(options, items[0])
    product = read_header(
        paths,
        band=options.band,
        subdataset=options.subdataset,
        georeferencing=options.georeferencing,
        corners=np.reshape(options.corners, (4, 2)) if options.corners else None,
        nodata=options.nodata,
        subdataset_flag=f"--{role}-subdataset",
    )
    if items:
        warning = (
            f"{product.source.name}: the {len(items)} Items of its collection are read as tiles of one image. "
            "Pick one as COLLECTION#ID, or use `rae batch` or `rae stack`."
        )
        clues = f"{items[0].platform}\n{product.sensor_clues}"
        product = replace(product, sensor_clues=clues, warnings=product.warnings + [warning] * tiled)
    if options.sensor and options.sensor not in sensors:
        raise InputError(
            f"There is no sensor {options.sensor}. Choose from {', '.join(sensors)}, or add it with --catalog."
        )
    key = options.sensor or next((key for key, each in sensors.items() if each.recognises(product.sensor_clues)), None)
    sensor, metadata = sensors.get(key or ""), product.metadata
    stated = sensor.kind if sensor and (options.sensor or not product.source.kind) else product.source.kind
    source = replace(product.source, kind=options.kind or stated, guess_fill=options.guess_fill == "auto")

    # A file name says what a file came from, but not that it is still the original product.
    trusted = sensor if options.sensor or metadata else None
    noise = NoiseModel(*options.noise) if options.noise else None
    original = options.sensor or (metadata and metadata.is_own(source.names[0]))
    in_its_units = (
        sensor and (product.counts or not sensor.counts) and not (metadata and metadata.level.startswith("L2"))
    )
    if sensor and original and in_its_units and not noise:
        noise = sensor.noise_of(product.band_number or options.band)
    view = View(*options.view) if options.view else None
    if metadata and not view and not metadata.terrain_corrected:
        view = metadata.view
    if items and not view and not metadata:
        view = displacing_view(items[0], source)
    if view and source.georeference.rpc:
        raise InputError(f"{source.name}: its RPCs give the viewing geometry already. Drop --{role}-view.")
    if view and (source.kind is None or (source.kind == "sar" and view.zenith < 1)):
        raise InputError(f"{source.name}: a view needs --{role}-kind, and for radar an incidence over 1°. Give both.")
    sigma = trusted.geoposition_sigma_m if trusted else None
    date = _date(options.date, role, source, items) if options.date or needs_date else None
    return _Input(product, source, options, key, sigma, noise, view, paths, items, date, source)


def _date(given: str | None, role: str, source: Source, items: list[ItemImage]) -> str | None:
    """ISO 8601 in UTC. A velocity rests on it, so it is never guessed."""
    if not given and items:
        return items[0].origin.date
    date = parse_date(given) if given else date_of(source, exact=True)
    if given and date is None:
        raise InputError(f"--{role}-date cannot be {given!r}. Write the year first, as in 2024-02-01.")
    return date.isoformat() if date else None


def _stable_ground(path: str, reference: Source, warnings: list[str]) -> Mask:
    stable = Mask((describe_layer(path, reference, keep=True),), reference.georeference)
    warnings += _unvouched_warnings(stable.unvouched)
    return stable


def _placed(
    reference: _Input, template: _Input, points: str | tuple[float, ...] | None, warnings: list[str]
) -> list[_Input]:
    """Both images in one system, each with its mask, which lies where the image's own georeferencing says."""
    sources, placed = place_pair(reference.source, template.source, points, warnings), []
    for role, image, source in zip(ROLES, (reference, template), sources, strict=True):
        own = image.source if source.georeference.method in ("points", "none") else source
        mask = plan_mask(image.options, image.paths, image.items, own, role, warnings)
        placed.append(replace(image, source=source, placed_alone=own, mask=mask))
    return placed


def _dem(paths: list[str], reference: Source, warnings: list[str]) -> Source:
    product = read_header(hrefs(read_items(paths, None, "its own URL as --dem")) or paths)
    source = replace(product.source, kind="dem")
    warnings += product.warnings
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
    image: _Input, frame: WorkingGridMapping, detail: float, has_dem: bool, geoid: float, warnings: list[str]
) -> ImageJob:
    source, view = image.source, image.view
    if view and has_dem and source.kind:
        col, row = np.linalg.solve(frame.steps(), view.parallax(source.kind)).tolist()
        frame = replace(frame, lean=(col, row))
    if source.georeference.rpc:
        frame = replace(frame, geoid=geoid)
    if not has_dem and (source.georeference.rpc or (view and view.zenith > 1)):
        warnings.append(f"{source.name}: its relief displacement is not removed, for lack of --dem.")
    hints = image.product.hints
    reading = Reading(hints.bands, hint=None if source.kind else hints.kind, detail=detail)
    if image.noise and len(hints.bands) > 1:  # it is stated for one band
        reading = replace(reading, most=1)
    origin = image.items[0].origin if image.items else None
    return ImageJob(source, frame, image.mask, _light(image), image.noise, image.sensor, reading, origin)


def _light(image: _Input) -> float | None:
    """The azimuth of the sun, or of a radar."""
    metadata, item = image.product.metadata, next(iter(image.items), None)
    if image.options.sun_azimuth is not None:
        return image.options.sun_azimuth
    if image.source.kind == "sar" and (view := image.view or (item and item.view)):
        return view.azimuth
    if metadata:
        return metadata.sun_azimuth
    return item.sun_azimuth if item and image.source.kind == "optical" else None
