"""Random fields that can be evaluated at any point of the plane, so that every view of them is exact."""

import math

import numpy as np

from rae_core.util.jit import kernel

_MIXERS = tuple(np.random.SeedSequence(0).generate_state(5, np.uint64) | np.uint64(1))


@kernel
def uniform(seed: int, i: int, j: int) -> float:
    """A number in [0, 1) for each cell of a lattice."""
    h = np.uint64(i) * _MIXERS[0] + np.uint64(j) * _MIXERS[1] + np.uint64(seed) * _MIXERS[2]
    h = (h ^ (h >> np.uint64(32))) * _MIXERS[3]
    h = (h ^ (h >> np.uint64(29))) * _MIXERS[4]
    return float(np.int64(h >> np.uint64(11))) * 2.0**-53


@kernel
def _lattice_noise(seed: int, x: float, y: float) -> tuple[float, float, float]:
    """Smooth noise of about unit variance and unit cell size, with its derivatives."""
    i, j = math.floor(x), math.floor(y)
    u, v = x - i, y - j
    a, b = uniform(seed, i, j), uniform(seed, i + 1, j)
    c, d = uniform(seed, i, j + 1), uniform(seed, i + 1, j + 1)
    su, sv, twist = u * u * (3 - 2 * u), v * v * (3 - 2 * v), a - b - c + d
    value = a + (b - a) * su + (c - a) * sv + twist * su * sv
    by_x, by_y = 6 * u * (1 - u) * (b - a + twist * sv), 6 * v * (1 - v) * (c - a + twist * su)
    return 4.6 * (value - 0.5), 4.6 * by_x, 4.6 * by_y


@kernel
def fractal(seed: int, x: float, y: float, cell: float, hurst: float, pixel: float) -> tuple[float, float, float]:
    """Octaves from `cell` metres down, the first of unit amplitude, as a sensor with this `pixel` blurs them."""
    value = by_x = by_y = 0.0
    amplitude, decay, cos, sin = 1.0, 2**-hurst, 1.0, 0.0
    while cell > 0.45 * pixel:
        cos, sin = 0.8 * cos - 0.6 * sin, 0.6 * cos + 0.8 * sin  # no two octaves share their axes
        seed += 7919
        noise, by_u, by_v = _lattice_noise(seed, (cos * x + sin * y) / cell, (cos * y - sin * x) / cell)
        weight = amplitude / (1 + (pixel / cell) ** 2)
        value += weight * noise
        by_x, by_y = (
            by_x + weight * (cos * by_u - sin * by_v) / cell,
            by_y + weight * (sin * by_u + cos * by_v) / cell,
        )
        amplitude, cell = amplitude * decay, cell / 2
    return value, by_x, by_y


@kernel
def parcels(seed: int, x: float, y: float, size: float) -> tuple[int, int, int, int, float, float, float]:
    """The cells of the nearest two sites of a jittered lattice, the metres to their border, and its normal."""
    x, y = x / size, y / size
    first = second = 9.0
    i1 = j1 = i2 = j2 = 0
    x1 = y1 = x2 = y2 = 0.0
    for j in range(math.floor(y) - 1, math.floor(y) + 2):
        for i in range(math.floor(x) - 1, math.floor(x) + 2):
            jitter = uniform(seed, i, j)
            dx, dy = i + jitter - x, j + jitter * 4096 % 1 - y
            distance = dx * dx + dy * dy
            if distance < first:
                second, i2, j2, x2, y2 = first, i1, j1, x1, y1
                first, i1, j1, x1, y1 = distance, i, j, dx, dy
            elif distance < second:
                second, i2, j2, x2, y2 = distance, i, j, dx, dy
    apart = math.sqrt((x2 - x1) ** 2 + (y2 - y1) ** 2)
    return i1, j1, i2, j2, size * (second - first) / (2 * apart), (x1 - x2) / apart, (y1 - y2) / apart


@kernel
def ramp(value: float) -> float:
    """A smooth step from 0 at −1 to 1 at +1."""
    t = min(max(value / 2 + 0.5, 0.0), 1.0)
    return t * t * (3 - 2 * t)
