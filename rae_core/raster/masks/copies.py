"""Ground on which one image is a copy of another, as where voids or clouds were filled from it.

A copy matches perfectly where the georeferencing puts it, whatever the error of that, so it is no evidence.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import rasterio
from rasterio.enums import Resampling
from rasterio.warp import reproject

from rae_core.geometry import affine
from rae_core.geometry.grid import (
    Window,
    clipped,
    grown,
    lattice,
    moved,
    relative,
    window_around,
    window_origin,
    window_shape,
)
from rae_core.raster.georeference.crs import body_of
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.gdal import environment

if TYPE_CHECKING:
    from rae_core.raster.read.pixels import Band

Kernel = Literal["nearest", "bilinear", "cubic"]
_SIDE = 7  # pixels: over such a square no two measurements differ by a constant
_SEAM = 3  # pixels around a copy that go with it, since a fill is often feathered
_TEXTURE = 6  # times the tolerance that the values must span, or flat ground would pass for a copy
_FINEST = 4  # times finer than the image that its original may be; a sample of it would take long to read
_STRIPS, _STRIP_ROWS, _STRIP_COLS = 8, 24, 2048  # the sample


@dataclass(frozen=True)
class Copies:
    """The pixels of `image` that equal the `original` but for a constant, once a `kernel` has resampled that."""

    image: Source
    original: Source
    kernel: Kernel = "nearest"

    @property
    def fingerprint(self) -> object:
        return [(each.fingerprint, each.band, each.georeference) for each in (self.image, self.original)], self.kernel


def find_copies_between(reference: Source, template: Source, resampled: bool) -> tuple[Copies, float]:
    """The likeliest `Copies` in either image, and their `share_of` the ground.

    Unless it may have been `resampled`, a copy is looked for only if the two share one lattice of pixels.
    """
    candidates = [Copies(template, reference)]
    if _lattice_offset(template, reference) is None:
        pairs = [(template, reference), (reference, template)] if resampled else []
        candidates = [Copies(*pair, kernel) for pair in pairs if _can_resample(*pair) for kernel in get_args(Kernel)]
    shares = [(copies, share_of(copies)) for copies in candidates]
    return max(shares, key=lambda found: found[1], default=(Copies(template, reference), 0.0))


def _can_resample(image: Source, original: Source) -> bool:
    own, other = image.georeference, original.georeference
    on_maps = all(each.method == "geotransform" and body_of(each.crs) for each in (own, other))
    return on_maps and own.pixel_size() < _FINEST * other.pixel_size()


@contextlib.contextmanager
def open_copies(copies: Copies) -> Iterator[Callable[[Window], np.ndarray]]:
    """A function that tells which pixels of a window of the image are a copy, or lie on its seam."""
    with _comparing(copies) as compare:

        def cover(window: Window) -> np.ndarray:
            wider = clipped(grown(window, _SIDE + _SEAM), copies.image.shape)
            return _with_seam(compare(wider)[0])[relative(window, wider)]

        yield cover


def _with_seam(centres: np.ndarray) -> np.ndarray:
    from scipy.ndimage import maximum_filter

    return np.asarray(maximum_filter(centres, _SIDE + 2 * _SEAM))


def share_of(copies: Copies, left_out: Callable[[Window], np.ndarray] | None = None) -> float:
    """Of the textured ground that both images hold, and that is not `left_out` of the image; from strips across it."""
    shared = clipped(window_around(_pixels_in(copies.image, copies.original), 0), copies.image.shape)
    rows, cols = window_shape(shared)
    tops = np.linspace(0, max(rows - _STRIP_ROWS, 0), _STRIPS).astype(int)
    lefts = np.linspace(0, max(cols - _STRIP_COLS, 0), _STRIPS).astype(int)[np.arange(_STRIPS) * 3 % _STRIPS]
    copied = textured = 0
    with _comparing(copies) as compare:
        for top, left in zip(tops.tolist(), lefts.tolist(), strict=True) if rows and cols else ():
            strip = slice(top, min(top + _STRIP_ROWS, rows)), slice(left, min(left + _STRIP_COLS, cols))
            strip = moved(strip, *window_origin(shared))
            equal, telling = compare(strip)
            if left_out:
                telling &= ~left_out(strip)
            copied, textured = copied + int(np.sum(telling & _with_seam(equal))), textured + int(telling.sum())
    return copied / max(textured, 1)


@contextlib.contextmanager
def _comparing(copies: Copies) -> Iterator[Callable[[Window], tuple[np.ndarray, np.ndarray]]]:
    """Its function marks the centres of the squares of a window that are a copy, and of those that could show one."""
    from rae_core.raster.read.pixels import Band

    with contextlib.ExitStack() as files:
        own, other = (
            Band(files.enter_context(open_dataset(each.names)), each.band, each.name, each.nodata)
            for each in (copies.image, copies.original)
        )
        is_rounded = "int" in own.dataset.dtypes[own.index - 1]

        def compare(window: Window) -> tuple[np.ndarray, np.ndarray]:
            values = own.read(window, np.float64)
            differences = values - _original_on(copies, other, window)
            tolerance = 0.999 if is_rounded else 4 * np.spacing(np.abs(values).astype(np.float32))
            spread = _span(differences)
            telling = np.isfinite(spread) & (_span(values) > _TEXTURE * tolerance)
            return telling & (spread <= tolerance), telling

        yield compare


def _span(values: np.ndarray) -> np.ndarray:
    """The largest less the smallest value in the square about each pixel; infinite if any is missing."""
    from scipy.ndimage import maximum_filter

    highest, minus_lowest = (
        maximum_filter(np.where(np.isnan(values), np.inf, each), _SIDE, mode="constant", cval=np.inf)
        for each in (values, -values)
    )
    return np.asarray(highest + minus_lowest)


def _original_on(copies: Copies, original: "Band", window: Window) -> np.ndarray:
    """On a window of the image. GDAL resamples it, as it most likely did for the fill."""
    out = np.full(window_shape(window), np.nan)
    if offset := _lattice_offset(copies.image, copies.original):
        wanted = moved(window, *offset)
        if min(window_shape(known := clipped(wanted, copies.original.shape))):
            out[relative(known, wanted)] = original.read(known, np.float64)
        return out
    needed = clipped(window_around(_pixels_in(copies.original, copies.image, window), 16), copies.original.shape)
    if min(window_shape(needed)):
        with environment():
            reproject(
                original.read(needed, np.float64),
                out,
                resampling=Resampling[copies.kernel],
                **_placement("src", copies.original, needed),
                **_placement("dst", copies.image, window),
            )
    return out


def _placement(side: str, source: Source, window: Window) -> dict[str, object]:
    assert source.georeference.transform is not None
    transform = rasterio.Affine(*source.georeference.transform) * rasterio.Affine.translation(*window_origin(window))
    return {f"{side}_transform": transform, f"{side}_crs": source.georeference.crs, f"{side}_nodata": np.nan}


def _pixels_in(source: Source, other: Source, window: Window | None = None) -> np.ndarray:
    """Points (n, 2) all over the `other` image, or a window of it, as pixels of `source`."""
    pixels = lattice(window_shape(window), 5) + window_origin(window) if window else lattice(other.shape, 5)
    crs = other.georeference.crs
    return source.georeference.to_pixels(other.georeference.to_ground(pixels, crs), crs)


def _lattice_offset(image: Source, original: Source) -> tuple[int, int] | None:
    """The (col, row) to add to the image's pixels to get the original's; None unless it is whole, and all it takes."""
    own, other = image.georeference, original.georeference
    if own.crs != other.crs or own.transform is None or other.transform is None:
        return None
    corners = lattice(image.shape, 2)
    offsets = affine.apply(affine.compose(affine.invert(other.transform), own.transform), corners) - corners
    col, row = np.rint(offsets[0]).astype(int).tolist()
    return (col, row) if np.abs(offsets - (col, row)).max() < 1e-3 else None
