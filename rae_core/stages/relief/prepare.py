"""Stage 1: one band on its working grid, with relief displacement removed where the geometry is known."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rae_core.errors import InputError, OvercastError
from rae_core.geometry import affine
from rae_core.geometry.grid import Grid, Window, moved, tiles
from rae_core.imaging.image import COVERAGE_CELL, Image, coverage_of
from rae_core.imaging.modality import decibel_unit, judge_modality, to_amplitude
from rae_core.imaging.oblique_stripes import stripe_angle
from rae_core.imaging.terrain import Terrain
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.raster.assumptions import with_causes
from rae_core.raster.bands.alpha import alpha_assumptions
from rae_core.raster.bands.meanings import band_meanings
from rae_core.raster.bands.units import metres_per_unit
from rae_core.raster.georeference.crs import declared
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.raster.grids.warp import SMOOTH_STEP, Warp
from rae_core.raster.masks.exclusion import Mask, open_mask
from rae_core.raster.read.complex_radar import detected
from rae_core.raster.read.pixels import SENTINELS, Band
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.fingerprint import check_unchanged
from rae_core.stages.relief import guesses
from rae_core.stages.relief.bands import choose_bands
from rae_core.stages.relief.cleaning import cleaned
from rae_core.stages.relief.constants import RELIEF
from rae_core.stages.relief.fill import fill_assumptions, fill_values, is_silhouette
from rae_core.stages.relief.record import Findings, PreparedBand, Reading
from rae_core.stages.relief.samples import large_patches, pixel_grid, small_patches


def on_terrain(
    frame: WorkingGridMapping,
    dem: Terrain,
    dem_grid: Grid,
    placement: tuple[WorkingGridMapping, PolynomialModel] | None,
) -> WorkingGridMapping:
    """The frame with its heights from the DEM.

    Heights must be looked up where the image really is, which can be 100 pixels from where it claims to
    be. `placement` says where: a frame that agrees with the DEM, and the model from this one to it.
    """
    to_terrain = frame.onto(dem_grid)
    if placement:
        anchor, model = placement
        to_terrain = affine.compose(anchor.to_terrain or anchor.onto(dem_grid), model.tangent())
    return replace(frame, datum=dem.mean, to_terrain=to_terrain)


def prepare(
    source: Source,
    reading: Reading,
    mask: Mask | None,
    frame: WorkingGridMapping,
    dem: Terrain | None,
    out: Image,
    progress: Callable[[float], None] = lambda _: None,
    part: str = "template",
) -> PreparedBand:
    """Write the band on `frame.grid` into `out`, which starts as NaN. Radar comes out as linear values.

    `part` is the image's in its job, by which an error names options.
    """
    with contextlib.ExitStack() as stack:
        dataset = stack.enter_context(open_dataset(source.names))
        left_out = stack.enter_context(open_mask(mask)) if mask else None
        fill = (*SENTINELS, 0.0) if source.guess_fill else ()
        choice = choose_bands(
            lambda number: detected(Band(dataset, number, source.name, source.nodata, fill)),
            replace(reading, bands=reading.bands or (source.band,)),
            frame.window,
            radar=(source.kind or reading.hint) == "sar",
        )
        band, source = choice.band, replace(source, band=choice.numbers[0])
        # A sensor's noise is stated in counts, and the match of an optical image gains nothing from its scale.
        meaning = band_meanings(dataset, () if source.kind == "optical" else source.meanings)[source.band - 1]
        scale, offset, unit = meaning.scale, meaning.offset, (meaning.unit or "").lower()

        patches = large_patches(band, frame.window)
        if source.guess_fill and is_silhouette(band, frame.window, patches):
            band.fill = SENTINELS
            patches = large_patches(band, frame.window)
        upsampling, blocks = pixel_grid(band, frame.window, np.concatenate(patches))
        sample = small_patches(band, frame.window, round(min(upsampling))) * scale + offset
        known, picture = source.kind or reading.assumed, dataset.dtypes[band.index - 1] == "uint8" and scale == 1
        spacing = source.georeference.pixel_size() * min(upsampling) if declared(source.crs) else None
        kind, other_kind = (known, None) if known else judge_modality(sample, reading.hint, picture, spacing)
        metres = metres_per_unit(dataset, source.band, meaning.unit)
        if kind == "dem" and metres:
            scale, offset, sample = scale * metres, offset * metres, sample * metres
        decibels = (decibel_unit(sample) or float(unit == "db")) if kind == "sar" else 0.0
        band.fill = fill_values(band, frame.window, kind, sample) if source.guess_fill else ()
        assumed = [
            *guesses.of_bands(reading, choice.numbers),
            *guesses.of_kind(source, reading, kind),
            *guesses.of_unit(kind, metres, decibels, unit),
            *alpha_assumptions(dataset),
        ]

        def read(window: Window) -> np.ndarray:
            pixels = band.read(window, rim=RELIEF.fill_rim)
            if (scale, offset) != (1, 0):
                pixels = pixels * np.float32(scale) + np.float32(offset)
            if left_out:
                pixels[left_out(window)] = np.nan
            return pixels

        clean, removed = cleaned(read, source.shape, frame.window, patches, reading.stripes)

        def linear(window: Window) -> np.ndarray:
            return (to_amplitude(clean(window) * np.float32(decibels)) if decibels else clean(window))[None]

        def explained(message: str) -> str:
            causes = [*fill_assumptions(band, frame.window), *(mask.assumptions if mask else ())]
            return with_causes(message, (each.of(part) for each in causes))

        stretch, parts = _working_tiles(frame, dem, linear, reading.detail)
        band.filled.clear()
        coverage, level = _write(parts, out, source, mask, progress, explained)
        assumed += fill_assumptions(band, frame.window)
    for read_from in (source, *(layer.raster for layer in (mask.layers if mask else ()) if layer.raster)):
        check_unchanged(read_from.name, read_from.files, read_from.part, read_from.fingerprint)
    angle = stripe_angle(np.concatenate(patches))
    stripes = None if removed and angle in (0, 90) else angle
    findings = Findings(
        choice.numbers, upsampling, removed, choice.others, other_kind, blocks, stripes, choice.apart, tuple(assumed)
    )
    relief = _relief_note(frame)
    return PreparedBand(frame, kind, source.kind is None, bool(decibels), level, stretch, relief, coverage, findings)


def _working_tiles(
    frame: WorkingGridMapping, dem: Terrain | None, read: Callable[[Window], np.ndarray], detail: float
) -> tuple[tuple[float, float], Iterator[tuple[Window, np.ndarray]]]:
    if frame.native and detail <= 1:
        windows = tiles(frame.grid.shape, (512, 4096))
        return (1.0, 1.0), ((window, read(moved(window, *frame.box[:2]))) for window in windows)
    step = terrain_step(affine.compose(dem.to_cells, frame.to_terrain)) if dem and frame.to_terrain else SMOOTH_STEP
    step = min(step, frame.node_step)
    shapes = frame.grid.shape, frame.georeference.shape
    warp = Warp(lambda points: frame.to_file(points, dem), *shapes, "cubic6", step, detail)
    return warp.stretch(), warp.tiles(read)


def terrain_step(to_cells: affine.Map) -> int:
    """Output pixels between exactly mapped nodes, so that there are two to a cell of the terrain."""
    return min(max(math.floor(0.5 / affine.rotation_and_scale(to_cells)[1]), 1), SMOOTH_STEP)


def _write(
    parts: Iterator[tuple[Window, np.ndarray]],
    out: Image,
    source: Source,
    mask: Mask | None,
    progress: Callable[[float], None],
    explained: Callable[[str], str],
) -> tuple[np.ndarray, float]:
    """The coverage and a typical value. An error that nothing is left to match is `explained` by what was guessed."""
    coverage = np.zeros([-(-side // COVERAGE_CELL) for side in out.shape], np.uint8)
    lowest, highest, samples = math.inf, -math.inf, []
    for window, (pixels,) in parts:
        cells = coverage_of(pixels)
        if cells.any():  # the rest stays NaN, and takes no room in a chunked file
            out[window] = pixels
            top, left = (axis.start // COVERAGE_CELL for axis in window)
            coverage[top : top + cells.shape[0], left : left + cells.shape[1]] = cells
            lowest, highest = (
                min(lowest, np.fmin.reduce(pixels, None)),
                max(highest, np.fmax.reduce(pixels, None)),
            )
            samples.append(pixels[:: max(out.shape[0] // 128, 1), :: max(out.shape[1] // 128, 1)].flatten())
        progress(window[0].stop / out.shape[0])
    if not samples and mask and mask.cloud_mask:
        raise OvercastError(
            f"{source.name}: where the images meet, its {mask.cloud_mask} marks every pixel as cloud, shadow or fill. "
            "Take another date, or switch that mask off: --template-quality-band none, or its --reference- twin."
        )
    if not samples and mask and any(layer.codes for layer in mask.layers):
        raise OvercastError(
            f"{source.name}: where the images meet, its quality band marks every pixel as cloud, shadow or fill. "
            "Take another date, or check the codes that are left out."
        )
    if not samples:
        problem = (
            f"{source.name}: band {source.band} is empty or constant where the images meet: every pixel is "
            "nodata, fill or masked. Choose another band, or check the nodata value and the mask."
        )
        raise InputError(explained(problem))
    if highest - lowest <= 1e-6 * abs(highest):
        problem = f"{source.name}: band {source.band} is constant ({lowest:g}). Choose another band or file."
        raise InputError(explained(problem))
    values = np.concatenate([*samples, [lowest, highest]])
    return coverage, float(np.nanmedian(values))


def _relief_note(frame: WorkingGridMapping) -> str:
    geometry = "RPCs" if frame.georeference.rpc else "viewing geometry"
    if frame.to_terrain:
        return f"removed with the DEM and its {geometry}"
    return f"not removed: its {geometry} used at one height" if frame.has_geometry else "none needed or none known"
