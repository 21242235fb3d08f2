"""Random pairs that lie far outside the vote's zone, for measuring the wide search."""

import math
from dataclasses import replace

import numpy as np

from rae_core.experiments.simulation.capture import SimulatedPair
from rae_core.experiments.simulation.survey import random_pair
from rae_core.geometry import affine
from rae_core.geometry.grid import Shape
from rae_core.geometry.polynomial import Polynomial


def turned(
    pair: SimulatedPair,
    degrees: float = 0.0,
    scales: tuple[float, float] = (1.0, 1.0),
    mirrored: bool = False,
    shift: tuple[float, float] = (0.0, 0.0),
) -> SimulatedPair:
    """The pair with a new error: its axes scaled, flipped top to bottom, turned about its centre, and shifted."""
    template = pair.template
    centre = np.array(template.grid.shape[::-1]) / 2
    linear = affine.linear_part(affine.similarity(degrees, 1.0, centre)) * scales * [1, -1 if mirrored else 1]
    error = Polynomial.from_affine(np.column_stack([linear, centre + shift - linear @ centre]), template.grid.shape)
    return replace(pair, template=replace(template, error=error, pixel=template.pixel * math.sqrt(math.prod(scales))))


def oblique(pair: SimulatedPair, shape: Shape, tilt: float, degrees: float = 0.0, scale: float = 1.0) -> SimulatedPair:
    """The pair with a frame of `shape` as its template, from a camera that looks at the reference's centre.

    It is tilted from the vertical and turned by so many degrees, and its focal length is the frame's width. Across the
    line of sight, a pixel at its centre spans `scale` of the reference's. What lies near a horizon holds no data.
    """
    half, angle = max(shape) / 2, math.radians(tilt)
    linear = affine.linear_part(affine.similarity(degrees, scale, np.zeros(2))) * [1, 1 / math.cos(angle)]
    coefficients = np.vstack([np.array(pair.reference.grid.shape[::-1]) / 2, linear.T * half])
    slope = math.tan(angle) * half / shape[1]
    error = Polynomial(1, (shape[1] / 2, shape[0] / 2), half, coefficients, perspective=(0.0, slope))

    def valid(pixels: np.ndarray) -> np.ndarray:
        return 1 + slope * (pixels[..., 1] - shape[0] / 2) / half > 0.2

    grid = replace(pair.template.grid, shape=shape)
    frame = replace(pair.template, grid=grid, error=error, pixel=pair.template.pixel * scale, valid=valid)
    return replace(pair, template=frame)


def random_picture(number: int) -> SimulatedPair:
    """`random_pair` at any rotation and a scale from a half to two. Half are mirrored, and a third stretched."""
    random, pair = np.random.default_rng([2026, number]), random_pair(number)
    across, down = (2 ** random.uniform(-1, 1, 2)).tolist()
    col, row = (random.uniform(-0.2, 0.2, 2) * pair.template.grid.shape[::-1]).tolist()
    scales = across, down if random.random() < 1 / 3 else across
    return turned(pair, random.uniform(-180, 180), scales, random.random() < 0.5, (col, row))


def random_far_shift(number: int) -> SimulatedPair:
    """`random_pair` shifted by 35 to 50 % of its shorter side, and wrong by up to 2° and 3 %."""
    random, pair = np.random.default_rng([2027, number]), random_pair(number)
    shift = random.uniform(0.35, 0.5) * min(pair.template.grid.shape) * np.exp(2j * np.pi * random.random())
    scale = 1 + random.uniform(-0.03, 0.03)
    return turned(pair, random.uniform(-2, 2), (scale, scale), shift=(shift.real, shift.imag))
