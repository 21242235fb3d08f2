"""From two paths and their options to a `Job`."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rae_catalog.load import load_sensors
from rae_catalog.sensors import Sensor
from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.viewing import View
from rae_core.imaging.noise import NoiseModel
from rae_core.model.records import schedule
from rae_core.raster.control_points import point_pairs
from rae_core.raster.georeference import Georeference
from rae_core.raster.grid_mapping import WorkingGridMapping
from rae_core.raster.masks import describe_mask
from rae_core.raster.source import Product, Source, read_header
from rae_core.raster.working_grids import ErrorBound, choose_frames, overlap_area, pixel_sizes, terrain_frame
from rae_core.stages.relief.record import Reading
from rae_tasks.planning.job import ImageJob, Job
from rae_tasks.planning.options import ImageOptions, Options

DEFAULT_MAX_SHIFT = 100.0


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


def plan(reference: list[str], template: list[str], out: str, options: Options) -> Job:
    """Raises `InputError`."""
    pair, settings = options.pair, options.method
    sensors = load_sensors(pair.catalog)
    inputs = [_input(reference, options.reference, sensors), _input(template, options.template, sensors)]
    warnings = [warning for each in inputs for warning in each.product.warnings]
    inputs = _placed(inputs[0], inputs[1], pair.points, warnings)
    first, second = (each.source for each in inputs)
    if pair.dem and first.crs is None:
        raise InputError(
            f"{first.name}: without georeferencing no DEM can be laid under it. Drop --dem, or give corners."
        )

    pixel = pixel_sizes(first, second)[0]
    max_shift = _max_shift(pair.max_shift, inputs, pixel)
    shift = np.array(pair.initial_shift or (0.0, 0.0))
    linear = math.hypot(math.radians(settings.coarse.max_rotation), settings.coarse.max_scale / 100)
    reach = ErrorBound(max_shift + float(np.hypot(*shift)) * pixel, min(linear, 2.0))
    viewed = [each.view is not None and pair.dem is not None for each in inputs]
    frames = choose_frames(first, second, reach, pair.resolution, (viewed[0], viewed[1]))
    images = [
        _image_job(each, frame, bool(pair.dem), pair.geoid_offset, warnings)
        for each, frame in zip(inputs, frames, strict=True)
    ]

    dem = None
    if pair.dem:
        source = replace(read_header(list(pair.dem)).source, kind="dem")
        dem = ImageJob(source, terrain_frame(source, frames[0], reach.metres))
    working = affine.pixel_size(frames[0].steps())
    centre = np.array(frames[0].grid.shape[::-1]) / 2
    moved = frames[0].to_working_at(frames[0].to_file_at(centre, None) + shift, None) - centre if shift.any() else shift
    return Job(
        reference=images[0],
        template=images[1],
        dem=dem,
        initial=affine.compose(affine.translation(*moved), frames[1].onto(frames[0].grid)),
        max_shift=round(float(max_shift / working), 3),
        settings=settings,
        rounds=schedule(overlap_area(*frames, reach.metres / working), settings.search),
        shards=pair.shards,
        cache=pair.cache or str(Path(out) / "stages"),
        warnings=warnings,
        simulated=any(each.product.simulated for each in inputs),
    )


def _input(paths: list[str], options: ImageOptions, sensors: dict[str, Sensor]) -> _Input:
    product = read_header(
        paths,
        band=options.band,
        subdataset=options.subdataset,
        georeferencing=options.georeferencing,
        corners=np.reshape(options.corners, (4, 2)) if options.corners else None,
        nodata=options.nodata,
    )
    if options.sensor and options.sensor not in sensors:
        raise InputError(
            f"There is no sensor {options.sensor}. Choose from {', '.join(sensors)}, or add it with --catalog."
        )
    key = options.sensor or next((key for key, each in sensors.items() if each.recognises(product.sensor_clues)), None)
    sensor, metadata = sensors.get(key or ""), product.metadata
    stated = sensor.kind if sensor and (options.sensor or not product.source.kind) else product.source.kind
    source = replace(product.source, kind=options.kind or stated)

    # A file name says what a file came from, but not that it is still the original product.
    trusted = sensor if options.sensor or metadata else None
    noise = NoiseModel(*options.noise) if options.noise else None
    if trusted and not noise and not (metadata and metadata.level.startswith("L2")):
        noise = trusted.noise_of(product.band_number or options.band)
    view = View(*options.view) if options.view else None
    if metadata and not view and not metadata.terrain_corrected:
        view = metadata.view
    if view and source.georeference.rpc:
        raise InputError(f"{source.name}: its RPCs give the viewing geometry already. Drop the view option.")
    if view and (source.kind is None or (source.kind == "sar" and view.zenith < 1)):
        raise InputError(
            f"{source.name}: a view needs the image's kind, and for radar an incidence over 1°. Give both."
        )
    return _Input(product, source, options, key, trusted.geoposition_sigma_m if trusted else None, noise, view)


def _placed(
    reference: _Input, template: _Input, points: str | tuple[float, ...] | None, warnings: list[str]
) -> list[_Input]:
    """Both images in the reference's coordinates, by the user's points or for want of georeferencing."""
    own, other = reference.source.georeference, template.source.georeference
    if points:
        pairs = point_pairs(points)
        other = Georeference.from_points(
            "points", pairs[:, :2], own.to_ground(pairs[:, 2:], own.crs), own.crs, other.shape
        )
    elif None in (own.crs, other.crs):
        bare = " and ".join(each.source.name for each in (reference, template) if each.source.crs is None)
        warnings.append(f"No georeferencing in {bare}: the images are taken to start on the same pixel grid.")
        other = replace(own, method="none", shape=other.shape)
    return [reference, replace(template, source=replace(template.source, georeference=other))]


def _max_shift(asked: float | str | None, inputs: list[_Input], pixel: float) -> float:
    """In metres. From the sensors it is d_max0 = 3·√(σ_R² + σ_T²) (paper, section 3.2)."""
    if isinstance(asked, str):
        if inputs[0].source.crs is None:
            raise InputError(f"{inputs[0].source.name}: it has no georeferencing, so give --max-shift in pixels.")
        return float(asked.removesuffix("m"))
    sigmas = [each.geoposition_sigma for each in inputs if each.geoposition_sigma is not None]
    if asked is None and len(sigmas) == 2 and inputs[1].source.georeference.method != "points":
        return max(3 * math.hypot(*sigmas), 3 * pixel)
    return (asked or DEFAULT_MAX_SHIFT) * pixel


def _image_job(image: _Input, frame: WorkingGridMapping, has_dem: bool, geoid: float, warnings: list[str]) -> ImageJob:
    source, metadata, view = image.source, image.product.metadata, image.view
    if view and has_dem and source.kind:
        col, row = np.linalg.solve(frame.steps(), view.parallax(source.kind)).tolist()
        frame = replace(frame, lean=(col, row))
    if source.georeference.rpc:
        frame = replace(frame, geoid=geoid)
    if not has_dem and (source.georeference.rpc or (view and view.zenith > 1)):
        warnings.append(f"{source.name}: its relief displacement is not removed, for lack of --dem.")
    light = image.options.sun_azimuth
    if light is None:
        light = view.azimuth if view and source.kind == "sar" else metadata.sun_azimuth if metadata else None
    mask = describe_mask(image.options.mask, source) if image.options.mask else None
    hints = image.product.hints
    reading = Reading(hints.bands, hint=None if source.kind else hints.kind)
    if image.noise:  # it is stated for one band
        reading = replace(reading, most=1)
    return ImageJob(source, frame, mask, light, image.noise, image.sensor, reading)
