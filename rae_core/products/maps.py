"""Maps on the reference's grid: the accuracy, and the displacement and velocity of the ground."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Window, mesh, moved, relative, tiles, whole, window_origin, window_shape
from rae_core.geometry.interpolation import bilinear
from rae_core.imaging.resample import warp
from rae_core.products.motion_axes import Axes, axis_names, motion_along
from rae_core.products.rasters import node_step
from rae_core.products.registration import Registration
from rae_core.products.velocity import Velocity
from rae_core.raster.georeference.crs import declared
from rae_core.raster.grids.cropping import cropped
from rae_core.raster.grids.warp import SMOOTH_STEP, Warp
from rae_core.raster.masks.exclusion import Cover, Mask, open_mask
from rae_core.raster.read.source import Source
from rae_core.raster.write.export import map_writer, placement_like
from rae_core.raster.write.scaled_vrt import write_scaled
from rae_core.util.threads import in_threads

Tiles = Iterator[tuple[Window, np.ndarray]]  # windows of the reference, each with its (bands, rows, cols)
Masks = tuple[Mask | None, Mask | None]  # of the reference and of the template
_TILE = (1024, 1024)
_MOTION_BITS = 16  # a motion of 100 pixels is stored to 0.001 of one


def write_accuracy(
    path: Path, registration: Registration, reference: Source, tags: dict[str, str], part: Window | None = None
) -> None:
    """Two bands: sigma in reference pixels and in metres, on the reference or a `part` of it."""
    part = part or whole(reference.shape)
    with _accuracy_writer(path, reference, part, tags) as write:
        for window, (sigma,) in sigma_tiles(registration, reference, part):
            write(window, sigma)


def write_displacement(
    path: Path,
    registration: Registration,
    reference: Source,
    masks: Masks,
    tags: dict[str, str],
    accuracy: Path | None = None,
    part: Window | None = None,
    axes: Axes = "true",
) -> None:
    """Write `displacement_tiles`. Inverting a field is slow, so the same pass can write the `accuracy` too."""
    bands, part = _motion_bands(registration, "motion", "", axes), part or whole(reference.shape)
    with contextlib.ExitStack() as files:
        write = files.enter_context(
            map_writer(path, cropped(placement_like(reference), part), bands, tags, _MOTION_BITS)
        )
        write_sigma = files.enter_context(_accuracy_writer(accuracy, reference, part, tags)) if accuracy else None
        for window, layers, sigma in _motion_and_sigma(registration, part, masks, axes):
            write(relative(window, part), layers)
            if write_sigma:
                write_sigma(window, sigma)


@contextlib.contextmanager
def _accuracy_writer(
    path: Path, reference: Source, part: Window, tags: dict[str, str]
) -> Iterator[Callable[[Window, np.ndarray], None]]:
    """Its function takes a window of sigma (rows, cols) in reference pixels."""
    bands = {"sigma in reference pixels": "pixel", "sigma in metres": "metre"}
    metres = np.float32(reference.georeference.pixel_size() if declared(reference.crs) else math.nan)
    with map_writer(path, cropped(placement_like(reference), part), bands, tags) as write:
        yield lambda window, sigma: write(relative(window, part), np.array([sigma, sigma * metres]))


def write_velocity(
    path: Path, displacement: Path, registration: Registration, velocity: Velocity, axes: Axes = "true"
) -> None:
    """A VRT that shows the `displacement` raster beside it per year."""
    factors = [velocity.per_year, velocity.per_year, abs(velocity.per_year), 1.0]
    dates = {"REFERENCE_DATE": velocity.reference_date, "TEMPLATE_DATE": velocity.template_date}
    write_scaled(path, displacement, factors, _motion_bands(registration, "velocity", "/year", axes), dates)


def _motion_bands(registration: Registration, quantity: str, per: str, axes: Axes) -> dict[str, str]:
    """The description and the unit of each band."""
    on_a_map = registration.geometry.reference.metres()
    unit = ("metre" if on_a_map else "pixel") + per
    first, second = axis_names(registration.geometry, axes)
    return {f"{quantity} {first}": unit, f"{quantity} {second}": unit, f"sigma of the {quantity}": unit, "measured": ""}


def sigma_tiles(registration: Registration, reference: Source, part: Window | None = None) -> Tiles:
    """One band: sigma in reference pixels, wherever the template's frame lands."""
    part = part or whole(reference.shape)
    for tile, layers in _on_reference(registration, part, lambda pixels: registration.sigma(pixels)[None]):
        yield tile.window, layers


def displacement_tiles(
    registration: Registration, reference: Source, masks: Masks = (None, None), axes: Axes = "true"
) -> Tiles:
    """Four bands: the three of `motion_along`, and 1 where that motion was measured or 0 where inferred.

    All are NaN outside the template's frame and under either mask.
    """
    for window, layers, _ in _motion_and_sigma(registration, whole(reference.shape), masks, axes):
        yield window, layers


def _motion_and_sigma(
    registration: Registration, part: Window, masks: Masks, axes: Axes
) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
    """Each of `displacement_tiles` with its sigma (rows, cols) in reference pixels, which no mask hides."""
    frame = registration.geometry.reference
    unit = affine.pixel_size(frame.steps()) / registration.file_pixels if frame.metres() else 1.0  # per pixel

    def layers_at(pixels: np.ndarray) -> np.ndarray:
        return np.array(
            [*np.moveaxis(motion_along(registration, pixels, axes), -1, 0), measured_at(registration, pixels)]
        )

    with contextlib.ExitStack() as files:
        in_reference, in_template = (files.enter_context(open_mask(mask)) if mask else None for mask in masks)
        for tile, layers in _on_reference(registration, part, layers_at):
            sigma = layers[2] / unit
            layers[3] = np.rint(layers[3])
            if in_reference:
                layers[:, in_reference(tile.window)] = np.nan
            if in_template:
                layers[:, _left_out_of_template(tile, in_template, registration)] = np.nan
            yield tile.window, layers, sigma


def measured_at(registration: Registration, pixels: np.ndarray) -> np.ndarray:
    """(...,): whether the images themselves support the motion at template pixels (..., 2)."""
    assert registration.field is not None and registration.measured is not None
    points = registration.geometry.template.to_working(pixels, registration.dem)
    return registration.field.nearest(registration.measured, np.nan_to_num(points))


@dataclass(frozen=True)
class _Tile:
    """A window of the reference. `nodes` (rows, cols, 2) are the template's pixels at every `step`-th of its own."""

    window: Window
    step: int
    nodes: np.ndarray

    def filled(self, values: np.ndarray) -> np.ndarray:
        """Every pixel of the window, interpolated between `values` (rows, cols) at the nodes."""
        shape, values = window_shape(self.window), np.ascontiguousarray(values, np.float32)
        span = max(shape)
        corners = mesh([0, span], [0, span]) / self.step + 0.5
        return warp(values, corners, span, shape, "bilinear")


def _on_reference(
    registration: Registration, part: Window, layers_at: Callable[[np.ndarray], np.ndarray]
) -> Iterator[tuple[_Tile, np.ndarray]]:
    """Each tile of `part` with its (layers, rows, cols), from a function of template pixels; NaN off the template."""
    size = registration.geometry.template.georeference.shape[::-1]
    step = node_step(registration, 1 / registration.file_pixels) if registration.field else SMOOTH_STEP

    def at_nodes(window: Window) -> tuple[_Tile, np.ndarray]:
        rows, cols = (np.arange(axis.start, axis.stop + step, step) + 0.5 for axis in window)
        tile = _Tile(window, step, registration.to_template(mesh(cols, rows)))
        return tile, layers_at(np.clip(tile.nodes, 0, size))

    def filled(job: tuple[_Tile, np.ndarray]) -> tuple[_Tile, np.ndarray]:
        tile, layers = job
        values = np.array([tile.filled(layer) for layer in layers])
        # The signed distance into the frame interpolates to an edge that is sharp to a pixel.
        depth = np.minimum(tile.nodes, size - tile.nodes).min(axis=-1)
        if not np.all(depth >= 0):
            values[:, ~(tile.filled(depth) >= 0)] = np.nan
        return tile, values

    windows = (moved(window, *window_origin(part)) for window in tiles(window_shape(part), _TILE))
    return in_threads(filled, map(at_nodes, windows))


def _left_out_of_template(tile: _Tile, left_out: Cover, registration: Registration) -> np.ndarray:
    """(rows, cols): the pixels of a tile whose ground the template's mask covers."""
    shape, template_shape = window_shape(tile.window), registration.geometry.template.georeference.shape
    to_template = Warp(
        lambda pixels: bilinear(tile.nodes, (pixels - 0.5) / tile.step), shape, template_shape, "nearest", tile.step
    )
    covered = np.empty(shape, bool)
    for part, (marks,) in to_template.tiles(lambda window: left_out(window)[None].astype(np.float32)):
        covered[part] = marks > 0.5
    return covered
