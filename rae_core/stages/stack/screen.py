"""A cheap look at two scenes before any edge: do their thumbnails show the same ground, and how far apart?

The screen never places a scene. It decides which pairs are worth registering, and how far those need to search.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import fft, ndimage

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, lattice
from rae_core.imaging.correlation import chance_of, peak_of
from rae_core.imaging.cues import cues, high_passed
from rae_core.imaging.filters import box
from rae_core.imaging.image import decimate
from rae_core.stages.stack.constants import STACK
from rae_core.util.robust import quantile

_SMOOTHING, _LOCAL = 0.3, 5  # thumbnail pixels


@dataclass(frozen=True)
class Thumbnail:
    """`pixels` (rows, cols) are NaN where invalid. `placement` takes them to the stack's working pixels."""

    pixels: np.ndarray
    placement: affine.AffineCoefficients
    _spectra: dict[Shape, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, repr=False, compare=False)

    def spectra(self, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        """Of the directions of its edges, and of their energy, padded to `shape`. The latest are kept.

        A scene meets many partners, so this halves the time that `imaging.correlation.correlate` would take.
        """
        if shape not in self._spectra:
            directions = _directions(self.pixels)
            self._spectra.clear()
            self._spectra[shape] = fft.fft2(directions, shape), fft.rfft2(np.abs(directions) ** 2, shape)
        return self._spectra[shape]

    @property
    def pixel(self) -> float:
        """In the stack's working pixels."""
        return affine.pixel_size(affine.linear_part(self.placement))


@dataclass(frozen=True)
class Likeness:
    """The best shift between two thumbnails.

    `score` is its height above chance in standard deviations, and `rival` that of the best other shift. `distance`
    is its length and `pixel` that of a thumbnail's pixel, both in the stack's working pixels.
    """

    score: float = 0.0
    rival: float = 0.0
    distance: float = 0.0
    pixel: float = 1.0

    @property
    def matches(self) -> bool:
        return self.score >= STACK.screen_match

    @property
    def is_sharp(self) -> bool:
        """Whether the shift is sure enough to narrow the search of an edge."""
        return self.score >= STACK.screen_sharp and self.rival < STACK.screen_rival * self.score


def thumbnail_factor(shape: Shape) -> int:
    """By which to decimate a working image."""
    return math.ceil(math.sqrt(math.prod(shape)) / STACK.thumbnail_side)


def compare(scene: Thumbnail, partner: Thumbnail) -> Likeness:
    """Correlate the directions of the two scenes' edges, at every shift at which they overlap."""
    if partner.pixel > STACK.same_pixel * scene.pixel:  # compare on the coarser grid
        scene, partner = partner, scene
    drawn, corner = _redrawn(partner, scene)
    rows, cols = (fft.next_fast_len(size) for size in np.add(scene.pixels.shape, drawn.pixels.shape))
    shape = rows, cols
    (own, own_energy), (other, other_energy) = scene.spectra(shape), drawn.spectra(shape)
    if not (own_energy[0, 0] and other_energy[0, 0]):
        return Likeness()
    products = fft.ifft2(other * own.conj(), overwrite_x=True).real
    variance = fft.irfft2(other_energy * own_energy.conj(), shape, overwrite_x=True)
    enough = variance > STACK.screen_overlap * variance.max()
    scores = np.where(enough, products / np.sqrt(np.maximum(variance, 1e-9)), 0)
    level, spread = chance_of(scores[enough])
    scores = np.where(enough, scores - level, 0) / max(spread, 1e-9)
    peak = peak_of(np.roll(scores, scene.pixels.shape, (0, 1)), STACK.peak_radius)  # negative shifts first
    shift = peak.index.round() - scene.pixels.shape[::-1] + corner
    return Likeness(peak.score, peak.rival, float(np.hypot(*shift)) * scene.pixel, scene.pixel)


def halved(thumbnail: Thumbnail) -> Thumbnail:
    """With pixels twice as wide."""
    if min(thumbnail.pixels.shape) < 2:
        return thumbnail
    return Thumbnail(decimate(thumbnail.pixels, 2), affine.compose(thumbnail.placement, affine.scaling(2)))


def brightness(thumbnail: Thumbnail) -> float:
    """The level of a scene's darkest ground, which a veil of cloud raises."""
    valid = thumbnail.pixels[np.isfinite(thumbnail.pixels)]
    return quantile(valid, STACK.dark_share) if valid.size else math.nan


def _redrawn(partner: Thumbnail, scene: Thumbnail) -> tuple[Thumbnail, np.ndarray]:
    """The partner on the scene's grid, up to one scene's width around it, and the (col, row) of its first pixel."""
    if partner.placement == scene.placement and partner.pixels.shape == scene.pixels.shape:
        return partner, np.zeros(2)
    to_scene = affine.compose(affine.invert(scene.placement), partner.placement)
    outline = affine.apply(to_scene, lattice(partner.pixels.shape, 2)).round(3)
    size = np.array(scene.pixels.shape[::-1])
    corner = np.floor(np.maximum(outline.min(axis=0), -size))
    cols, rows = np.maximum(np.ceil(np.minimum(outline.max(axis=0), 2 * size)) - corner, 4).astype(int).tolist()
    pixels = partner.pixels
    if scene.pixel > STACK.same_pixel * partner.pixel:
        pixels = ndimage.gaussian_filter(pixels, 0.4 * scene.pixel / partner.pixel, truncate=2)
    centres = np.stack(np.meshgrid(np.arange(cols), np.arange(rows)), axis=-1) + corner + 0.5
    at = affine.apply(affine.invert(to_scene), centres).round(6) - 0.5
    drawn = ndimage.map_coordinates(pixels, [at[..., 1], at[..., 0]], order=1, cval=np.nan)
    return Thumbnail(drawn, affine.compose(scene.placement, affine.translation(*corner))), corner


def _directions(pixels: np.ndarray) -> np.ndarray:
    """(rows, cols), complex: the doubled directions of edges, so that contrast may reverse; zero where invalid.

    The local mean is removed, since long edges, such as those of clouds, agree by chance over many pixels.
    """
    planes = cues(pixels, _SMOOTHING)[:2]
    real, imaginary = high_passed(planes, np.isfinite(planes[0]), box(_LOCAL))
    return real + 1j * imaginary
