"""SIFT keypoints, their putative matches, and the homographies on which putative matches agree.

Importing this module imports OpenCV, so do that only where it is needed.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from rae_core.geometry import affine, homography
from rae_core.geometry.grid import clipped, grown, inside, lattice, tiles, window_origin, window_shape
from rae_core.util.shared_state import SharedSetting
from rae_core.util.tables import Table

_TILE, _TILE_MARGIN = 1280, 64  # pixels: SIFT takes 200 bytes for each
_CONTRAST = 0.02  # half of OpenCV's default, since haze and heat leave little
_RATIO = 0.85  # of the distances to the nearest descriptor and to the next
_TABLE_CELLS = 2**23  # of the table of distances that is held at once


@dataclass(frozen=True)
class Keypoints(Table):
    """`points` (n, 2) as (col, row) from the image's outer corner, and their unit `descriptors` (n, 128)."""

    points: np.ndarray
    descriptors: np.ndarray


@dataclass(frozen=True)
class Consensus:
    """The `inliers` (n, 4) of a `homography` (3, 3) from their first two columns to their last two."""

    homography: np.ndarray
    inliers: np.ndarray


@SharedSetting
@contextlib.contextmanager
def _serial_opencv() -> Iterator[None]:
    """Its pool of threads would not survive a fork."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(0)
    try:
        yield
    finally:
        cv2.setNumThreads(threads)


def detect(image: np.ndarray, most: int = 4000, tilt: float = 1.0, degrees: float = 0.0) -> Keypoints:
    """Up to `most` keypoints in each megapixel or so of an image (rows, cols) with NaN for invalid pixels.

    With a `tilt`, they are found in a copy that is squeezed so many times along the direction `degrees` (ASIFT).
    """
    with _serial_opencv():
        grey, valid, to_view = _as_bytes(image), np.isfinite(image).astype(np.uint8), affine.IDENTITY
        if tilt > 1:
            grey, valid, to_view = _squeezed(grey, valid, tilt, degrees)
        valid = cv2.erode(valid, np.ones((5, 5), np.uint8))
        sift = cv2.SIFT.create(most, contrastThreshold=_CONTRAST, enable_precise_upscale=True)
        parts = [Keypoints(np.zeros((0, 2)), np.zeros((0, 128), np.float32))]
        for tile in tiles(valid.shape, (_TILE, _TILE)):
            window = clipped(grown(tile, _TILE_MARGIN), valid.shape)
            found, descriptors = sift.detectAndCompute(grey[window], valid[window]) if valid[tile].any() else ((), 0)
            if found:
                points = np.array([each.pt for each in found]) + 0.5 + window_origin(window)
                rooted = np.sqrt(descriptors / np.maximum(np.sum(descriptors, axis=1, keepdims=True), 1))  # RootSIFT
                part = Keypoints(affine.apply(affine.invert(to_view), points), rooted)
                parts.append(part[inside(points - window_origin(tile), window_shape(tile))])
    return Keypoints.join(parts)


def _as_bytes(image: np.ndarray) -> np.ndarray:
    values = image[np.isfinite(image)]
    sample = values[:: 1 + len(values) // 50_000] if len(values) else np.zeros(1)
    low, middle, high = np.percentile(sample, [0.5, 50, 99.5])
    filled = np.where(np.isfinite(image), image, np.float32(middle))
    return np.clip((filled - np.float32(low)) * np.float32(255 / ((high - low) or 1)), 0, 255).astype(np.uint8)


def _squeezed(
    grey: np.ndarray, valid: np.ndarray, tilt: float, degrees: float
) -> tuple[np.ndarray, np.ndarray, affine.AffineCoefficients]:
    """Both arrays turned, and then averaged along their rows; and the map to their new pixels."""
    turn = affine.similarity(degrees, 1.0, np.zeros(2))
    corners = affine.apply(turn, lattice(grey.shape, 2))
    turn = affine.compose(affine.translation(*-corners.min(axis=0)), turn)
    width, height = np.ceil(np.ptp(corners, axis=0)).astype(int).tolist()
    of_centres = affine.compose(affine.translation(-0.5, -0.5), affine.compose(turn, affine.translation(0.5, 0.5)))
    matrix, narrow = affine.matrix(of_centres)[:2], math.ceil(width / tilt)
    grey = cv2.warpAffine(grey, matrix, (width, height), borderMode=cv2.BORDER_REPLICATE)
    valid = cv2.warpAffine(valid, matrix, (width, height), flags=cv2.INTER_NEAREST)
    grey, valid = (cv2.resize(each, (narrow, height), interpolation=cv2.INTER_AREA) for each in (grey, valid))
    return grey, valid, affine.compose((narrow / width, 0.0, 0.0, 0.0, 1.0, 0.0), turn)


def match(template: Keypoints, reference: Keypoints) -> np.ndarray:
    """(n, 4): the template's points and their nearest in the reference, where those pass Lowe's ratio test.

    A point of the reference keeps only its most distinct match, or one blob could be a consensus by itself.
    """
    if len(reference) < 2 or not len(template):
        return np.zeros((0, 4))
    step = max(_TABLE_CELLS // len(reference), 1)
    parts = [_nearest(template.descriptors[at : at + step], reference) for at in range(0, len(template), step)]
    nearest, ratios = (np.concatenate(each) for each in zip(*parts, strict=True))
    order = np.argsort(ratios, kind="stable")[: np.count_nonzero(ratios < _RATIO)]
    pairs = np.hstack([template.points[order], reference.points[nearest[order]]])
    return pairs[np.sort(np.unique(pairs[:, 2:].round(), axis=0, return_index=True)[1])]


def _nearest(descriptors: np.ndarray, among: Keypoints) -> tuple[np.ndarray, np.ndarray]:
    """The index (n,) of each one's nearest, and its distance over that of the next."""
    cosines, rows = descriptors @ among.descriptors.T, np.arange(len(descriptors))
    nearest = cosines.argmax(axis=1)
    best = cosines[rows, nearest]
    cosines[rows, nearest] = -1
    return nearest, np.sqrt(np.maximum(1 - best, 1e-6) / np.maximum(1 - cosines.max(axis=1), 1e-6))


def consensuses(pairs: np.ndarray, tolerance: float, fewest: int, trials: int = 20_000) -> Iterator[Consensus]:
    """The largest set of putative matches (n, 4) that agree on a homography, then the largest of the rest, and so on.

    Each has `fewest` matches or more, within `tolerance` pixels of the reference, and is not degenerate.
    """
    pairs = np.unique(pairs, axis=0)
    while len(pairs) >= fewest:
        with _serial_opencv():
            found, agree = cv2.findHomography(
                pairs[:, :2], pairs[:, 2:], cv2.USAC_ACCURATE, tolerance, maxIters=trials, confidence=0.999
            )
        if found is None or np.count_nonzero(agree) < fewest:
            return
        inliers, pairs = pairs[agree.ravel() > 0], pairs[agree.ravel() == 0]
        if (simplest := homography.simplest_fit(inliers[:, :2], inliers[:, 2:])) is not None:
            yield Consensus(simplest, inliers)
