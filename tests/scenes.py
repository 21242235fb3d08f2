"""Plain textures with a known shift, and the flaws that real products add to them."""

import functools

import numpy as np
import rasterio
from scipy import ndimage
from support import noise, save

from rae_tasks import register

SIDE = 480
GRID = rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)


@functools.cache
def _texture(seed, side):
    layers = (ndimage.gaussian_filter(noise(seed + n, side, side), 0.6 * 2**n) * 2.3**n for n in range(5))
    return 3000 + 600 * sum(layers)


def ground(col=0, row=0, seed=0, side=SIDE):
    """A fractal texture, cut out from (col, row) on."""
    return _texture(10 * seed, side + 20)[row : row + side, col : col + side].astype(np.float32)


def upsampled(pixels, factor, order):
    """Captured with pixels `factor` times as wide, and interpolated back by a spline of this order."""
    coarse = ndimage.zoom(
        ndimage.uniform_filter(pixels, round(factor)), 1 / factor, order=1, grid_mode=True, mode="reflect"
    )
    return ndimage.zoom(coarse, factor, order=order, grid_mode=True, mode="reflect")


def as_jpeg(pixels, quality):
    stretched = np.clip(128 + 30 * (pixels - pixels.mean()) / pixels.std(), 1, 254).astype(np.uint8)
    with rasterio.MemoryFile(ext="jpg") as file:
        profile = {"width": SIDE, "height": SIDE, "count": 1, "dtype": "uint8", "transform": GRID, "quality": quality}
        with file.open(driver="JPEG", **profile) as picture:
            picture.write(stretched, 1)
        with file.open() as picture:
            return picture.read(1)


def write(name, pixels, grid=GRID, names=(), **profile):
    path = save(name, pixels, {"driver": "GTiff", "crs": "EPSG:32633", "transform": grid, **profile})
    if names:
        with rasterio.open(path, "r+") as file:
            file.descriptions = names
    return path


def run(reference, template, **options):
    """Arrays are written on `GRID`."""
    paths = (
        write(name, each) if isinstance(each, np.ndarray) else each
        for name, each in (("a.tif", reference), ("b.tif", template))
    )
    return register(*paths, "out", **{"no_export": True, "max_shift": 20, **options})


def error_and_sigma(result, truth, side=SIDE, pixel=10):
    """Medians in reference pixels, where `truth` takes template pixels to the ground."""
    assert result.registered, result.reason
    points = np.random.default_rng(0).uniform(0.1 * side, 0.9 * side, (200, 2))
    x, y, sigma = result.transform(points).T
    true_x, true_y = truth * tuple(points.T)
    return np.median(np.hypot(x - true_x, y - true_y)) / pixel, np.median(sigma)
