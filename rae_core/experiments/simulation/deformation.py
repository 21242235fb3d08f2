"""Displacements that no polynomial fits, as functions of a point, so that the truth is exact anywhere."""

import math
from collections.abc import Callable
from typing import Literal, get_args

import numpy as np

from rae_core.geometry.grid import PointMap, Shape

Family = Literal["smooth", "relief", "seam", "jitter", "slide"]
FAMILIES: tuple[Family, ...] = get_args(Family)


def deformation(family: Family, shape: Shape, seed: int = 0) -> PointMap:
    """From pixels (..., 2) of an image of `shape` to how far (col, row) the ground that they show is displaced.

    - smooth: bends of a few pixels along both axes, as in a drone mosaic or a scanned print;
    - relief: a rough field along one direction, as hills seen from the side;
    - seam: a fifth to a third of the image is off by 5 to 20 pixels;
    - jitter: rows sway by about a pixel, as under a rolling push-broom sensor;
    - slide: an ellipse has moved by 3 to 10 pixels in its middle.
    """
    random, size = np.random.default_rng([1602, seed]), np.array(shape[::-1], float)
    heading, across = (np.array([math.cos(angle), math.sin(angle)]) for angle in random.uniform(0, 2 * np.pi, 2))
    if family == "smooth":
        cols, rows = (_waves(random, 250, 900, 1.0) for _ in range(2))
        amplitude = random.uniform(1, 3)
        return lambda pixels: amplitude * np.stack([cols(pixels), rows(pixels)], axis=-1)
    if family == "relief":
        heights, parallax = _waves(random, 40, 900, 1.2), random.uniform(2, 6) * heading
        return lambda pixels: heights(pixels)[..., None] * parallax
    if family == "seam":
        edge = np.quantile(random.random((999, 2)) * size @ across, random.uniform(0.67, 0.8))
        offset = random.uniform(5, 20) * heading
        return lambda pixels: (pixels @ across > edge)[..., None] * offset
    if family == "jitter":
        rates, phases = 2 * np.pi / random.uniform(20, 150, 3), random.uniform(0, 2 * np.pi, 3)
        sways = random.uniform(0.3, 0.9, (3, 1)) * [1, 0.2]
        return lambda pixels: np.sin(pixels[..., 1:] * rates + phases) @ sways
    centre, radii = random.uniform(0.3, 0.7, 2) * size, random.uniform(0.2, 0.35, 2) * size.min()
    motion = random.uniform(3, 10) * heading
    return lambda pixels: np.maximum(1 - np.sum(((pixels - centre) / radii) ** 2, -1, keepdims=True), 0) ** 2 * motion


def fault(shape: Shape, seed: int = 0) -> PointMap:
    """As `deformation`: two sides that have slipped along a slightly winding trace, by 1 to 8 pixels.

    With an even seed they are rigid blocks. With an odd one the slip fades with distance, as in an elastic crust
    that broke to a depth of 100 to 400 pixels.
    """
    random, size = np.random.default_rng([1906, seed]), np.array(shape[::-1], float)
    centre, strike = random.uniform(0.35, 0.65, 2) * size, random.uniform(0, 2 * np.pi)
    along, across = np.array([[math.cos(strike), math.sin(strike)], [-math.sin(strike), math.cos(strike)]])
    slip = 8 ** random.random() * (along + random.uniform(-0.2, 0.2) * across)
    swing, wavelength = random.uniform(0, 6), random.uniform(150, 400)
    depth = random.uniform(100, 400) if seed % 2 else math.inf

    def displacement(pixels: np.ndarray) -> np.ndarray:
        distance = (pixels - centre) @ across - swing * np.sin(2 * np.pi * (pixels - centre) @ along / wavelength)
        share = np.sign(distance) / 2 - np.arctan(distance / depth) / np.pi
        return share[..., None] * slip

    return displacement


def _waves(
    random: np.random.Generator, shortest: float, longest: float, exponent: float
) -> Callable[[np.ndarray], np.ndarray]:
    """A sum of plane waves with unit variance, whose amplitudes grow as a power of their length in pixels."""
    lengths, angles, phases = np.geomspace(shortest, longest, 24), *random.uniform(0, 2 * np.pi, (2, 24))
    vectors, amplitudes = 2 * np.pi / lengths * np.array([np.cos(angles), np.sin(angles)]), lengths**exponent
    return lambda pixels: np.sin(pixels @ vectors + phases) @ (amplitudes * math.sqrt(2) / np.linalg.norm(amplitudes))
