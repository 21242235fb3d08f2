"""Maps on the reference's grid: the accuracy, and the displacement of the ground."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from rae_core.geometry.grid import Window, mesh, tiles, window_shape
from rae_core.imaging.resample import warp
from rae_core.products.rasters import node_step
from rae_core.products.registration import Registration
from rae_core.raster.crs import declared
from rae_core.raster.export import placement_like, write_map
from rae_core.raster.source import Source
from rae_core.raster.warp import SMOOTH_STEP
from rae_core.util.threads import in_threads


def write_accuracy(path: Path, registration: Registration, reference: Source, tags: dict[str, str]) -> None:
    """Sigma in reference pixels and in metres, wherever the template's frame lands."""
    metres = np.float32(reference.georeference.pixel_size() if declared(reference.crs) else math.nan)
    parts = _on_reference(registration, reference, lambda pixels: registration.sigma(pixels)[None])
    bands = {"sigma in reference pixels": "pixel", "sigma in metres": "metre"}
    write_map(
        path,
        ((window, np.array([sigma, sigma * metres])) for window, (sigma,) in parts),
        placement_like(reference),
        bands,
        tags,
    )


def write_displacement(path: Path, registration: Registration, reference: Source, tags: dict[str, str]) -> None:
    """How the ground moved from the reference to the template, relative to stable ground, and its sigma."""
    unit, axes = (
        ("metre", ("east", "north")) if registration.geometry.reference.metres() else ("pixel", ("right", "down"))
    )
    bands = {f"motion {axes[0]}": unit, f"motion {axes[1]}": unit, "sigma of the motion": unit}
    parts = _on_reference(registration, reference, lambda pixels: np.moveaxis(registration.motion(pixels), -1, 0))
    write_map(path, parts, placement_like(reference), bands, tags)


def _on_reference(
    registration: Registration, reference: Source, layers_at: Callable[[np.ndarray], np.ndarray]
) -> Iterator[tuple[Window, np.ndarray]]:
    """Windows of (layers, rows, cols), from a function of template pixels; NaN outside the template's frame."""
    size = registration.geometry.template.georeference.shape[::-1]
    step = node_step(registration, 1 / registration.file_pixels) if registration.field else SMOOTH_STEP

    def nodes_of(window: Window) -> tuple[Window, np.ndarray, np.ndarray]:
        rows, cols = (np.arange(axis.start, axis.stop + step, step) + 0.5 for axis in window)
        pixels = registration.to_template(mesh(cols, rows))
        # Signed distance into the frame: it interpolates to an edge that is sharp to a pixel.
        return window, layers_at(np.clip(pixels, 0, size)), np.minimum(pixels, size - pixels).min(axis=-1)

    def filled(job: tuple[Window, np.ndarray, np.ndarray]) -> tuple[Window, np.ndarray]:
        window, layers, depth = job
        span = max(window_shape(window))
        corners = mesh([0, span], [0, span]) / step + 0.5

        def dense(nodes: np.ndarray) -> np.ndarray:
            return warp(np.ascontiguousarray(nodes, np.float32), corners, span, window_shape(window), "bilinear")

        values = np.array(list(map(dense, layers)))
        if not np.all(depth >= 0):
            values[:, ~(dense(depth) >= 0)] = np.nan
        return window, values

    return in_threads(filled, map(nodes_of, tiles(reference.shape, (1024, 1024))))
