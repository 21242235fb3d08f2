"""Terrain and land cover: what is on the ground, before any sensor looks at it."""

import math
from dataclasses import dataclass

import numpy as np

from rae_core.experiments.simulation.fields import fractal, parcels, ramp, uniform
from rae_core.util.jit import kernel

MEAN_HEIGHT = 1000.0
_HILL_SIZE, _TERRAIN_HURST = 3000.0, 0.85
_TERRAIN_DETAIL = 20.0  # metres: the ground is smooth below this
WATER, CROP, GRASS, FOREST, TOWN = range(5)
# By cover: visible and near-infrared reflectance, radar amplitude, height in metres, and the relative
# spread between parcels and within one.
_COVERS = np.array(
    [
        (0.04, 0.02, 0.12, 0.0, 0.0, 0.02),
        (0.12, 0.30, 0.45, 0.0, 0.35, 0.06),
        (0.08, 0.34, 0.40, 0.0, 0.15, 0.08),
        (0.04, 0.24, 0.70, 15.0, 0.10, 0.14),
        (0.17, 0.20, 1.00, 5.0, 0.15, 0.25),
    ]
)


@dataclass(frozen=True)
class Landscape:
    """Hills of `relief` metres of amplitude, under parcels of about `parcel` metres.

    `streets` is the period of a street grid, the same for every seed, or 0. `water` is roughly the share
    of lakes. Coordinates are metres in `crs`.
    """

    seed: int = 0
    relief: float = 60.0
    parcel: float = 400.0
    streets: float = 0.0
    water: float = 0.03
    crs: str = "EPSG:32633"

    def surface(self, ground: np.ndarray, pixel: float = _TERRAIN_DETAIL) -> np.ndarray:
        """(..., 3) at points (..., 2): the height of ground, trees and roofs, and its slope east and north."""
        shape = np.array([self.parcel, self.water, self.relief, max(pixel, _TERRAIN_DETAIL)], float)
        return _surface(ground.reshape(-1, 2), self.seed * 1000, shape, _COVERS).reshape(*ground.shape[:-1], 3)

    def cover(self, ground: np.ndarray, pixel: float, date: int = 0, change: float = 0.0) -> np.ndarray:
        """(..., 4): visible and near-infrared reflectance, radar amplitude, and the share of land.

        On a `date` other than 0, the share `change` of the crops is another, and all texture has drifted.
        """
        shape = np.array([self.parcel, self.streets, self.water, pixel, change if date else 0.0], float)
        return _cover(ground.reshape(-1, 2), self.seed * 1000, date, shape, _COVERS).reshape(*ground.shape[:-1], 4)

    def patches(self, ground: np.ndarray, pixel: float, layer: int, size: float, share: float) -> np.ndarray:
        """(...,): a ragged field, positive on about `share` of the ground, in patches of `size` metres."""
        threshold = 0.65 * math.log((1 - share) / share)
        values = _patches(ground.reshape(-1, 2), self.seed * 1000 + 500 + layer, float(size), float(pixel))
        return values.reshape(ground.shape[:-1]) - threshold


@kernel
def _surface(points: np.ndarray, seed: int, shape: np.ndarray, covers: np.ndarray) -> np.ndarray:
    size, water, relief, pixel = shape[0], shape[1], shape[2], shape[3]
    out = np.empty((len(points), 3))
    for n in range(len(points)):
        height, east, north = fractal(seed, points[n, 0], points[n, 1], _HILL_SIZE, _TERRAIN_HURST, pixel)
        i1, j1, i2, j2, border, inward_east, inward_north = parcels(seed + 1, points[n, 0], points[n, 1], size)
        canopy, rise = covers[_cover_of(seed, i1, j1, water), 3], 0.0
        if border < pixel:
            step = canopy - covers[_cover_of(seed, i2, j2, water), 3]
            canopy, rise = (
                canopy - step * (1 - ramp(border / pixel)),
                step * 0.75 * (1 - (border / pixel) ** 2) / pixel,
            )
        out[n, 0] = MEAN_HEIGHT + relief * height + canopy
        out[n, 1], out[n, 2] = relief * east + rise * inward_east, relief * north + rise * inward_north
    return out


@kernel
def _patches(points: np.ndarray, seed: int, size: float, pixel: float) -> np.ndarray:
    out = np.empty(len(points))
    for n in range(len(points)):
        out[n] = fractal(seed, points[n, 0], points[n, 1], size, 0.9, pixel)[0]
    return out


@kernel
def _cover_of(seed: int, i: int, j: int, water: float) -> int:
    """Covers come in districts of several parcels."""
    if uniform(seed + 2, (i + j // 3) // 4, j // 4) < water:
        return WATER
    draw = 0.6 * uniform(seed + 3, i, j) + 0.4 * uniform(seed + 4, i // 3, (j + i // 2) // 3)
    return TOWN if draw < 0.15 else CROP if draw < 0.52 else GRASS if draw < 0.64 else FOREST


@kernel
def _cover(points: np.ndarray, seed: int, date: int, shape: np.ndarray, covers: np.ndarray) -> np.ndarray:
    size, streets, water, pixel, change = shape[0], shape[1], shape[2], shape[3], shape[4]
    out = np.zeros((len(points), 4))
    for n in range(len(points)):
        x, y = points[n, 0], points[n, 1]
        i1, j1, i2, j2, border, _, _ = parcels(seed + 1, x, y, size)
        texture = fractal(seed + 5, x, y, 160.0, 0.25, pixel)[0]
        if change > 0:
            drift = fractal(seed + 100 + date, x, y, 160.0, 0.25, pixel)[0]
            texture = math.sqrt(1 - change) * texture + math.sqrt(change) * drift
        inner = ramp(border / pixel)
        for i, j, weight in ((i1, j1, inner), (i2, j2, 1 - inner)):
            if weight == 0:
                continue
            cover = _cover_of(seed, i, j, water)
            sown = date if cover == CROP and uniform(seed + 200 + date, i, j) < change else 0
            for band in range(3):
                own = 3.4 * (uniform(seed + 10 + 3 * sown + band, i, j) - 0.5)
                out[n, band] += (
                    weight * covers[cover, band] * math.exp(covers[cover, 4] * own + covers[cover, 5] * texture)
                )
            out[n, 3] += weight * (cover != WATER)
        if streets > 0:
            across = min(abs(x % streets - streets / 2), abs(y % streets - streets / 2))
            street = ramp((streets / 12 - across) / pixel)
            for band, value in enumerate((0.3, 0.45, 0.15)):
                out[n, band] += street * (value - out[n, band])
    return out
