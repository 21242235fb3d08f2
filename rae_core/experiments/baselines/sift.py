"""Putative matches from SIFT, plain or improved, and their affine by RANSAC."""

import cv2
import numpy as np

_KEYPOINTS = 8000
_SUPPORTS = (1.0, 1.5, 2.0)
_RATIO = 0.9


def sift_matches(
    reference: np.ndarray, template: np.ndarray, max_shift: float, *, improved: bool, inverted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """(template points, reference points), each (n, 2), between images on one grid, at most `max_shift` apart.

    Improved SIFT assigns no orientation, and joins the descriptors of three support regions.
    """
    targets, known = _features(reference, improved)
    points, wanted = _features(-template if inverted else template, improved)
    pairs = []
    for start in range(0, len(points) * (len(targets) > 1), 1000):
        near = np.abs((points[start : start + 1000] @ [1, 1j])[:, None] - targets @ [1, 1j]) <= max_shift
        for found in cv2.BFMatcher().knnMatch(wanted[start : start + 1000], known, 2, near.astype(np.uint8)):
            if len(found) == 2 and found[0].distance < _RATIO * found[1].distance:
                pairs.append((*points[start + found[0].queryIdx], *targets[found[0].trainIdx]))
    table = np.unique(np.reshape(pairs, (-1, 4)), axis=0)
    return table[:, :2].copy(), table[:, 2:].copy()


def ransac_inliers(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    if len(points) < 3:
        return np.zeros(len(points), bool)
    cv2.setRNGSeed(0)
    _, inliers = cv2.estimateAffine2D(points, targets, ransacReprojThreshold=3.0, maxIters=100_000, confidence=0.999)
    return inliers.ravel() > 0


def _features(image: np.ndarray, improved: bool) -> tuple[np.ndarray, np.ndarray]:
    valid = np.isfinite(image)
    low, middle, high = np.percentile(image[valid], [1, 50, 99])
    grey = np.clip((np.where(valid, image, middle) - low) / ((high - low) or 1) * 255, 0, 255).astype(np.uint8)
    grey = cv2.createCLAHE(2.0, (8, 8)).apply(grey)
    sift = cv2.SIFT.create(_KEYPOINTS, contrastThreshold=0.02, enable_precise_upscale=True)
    keypoints = list(sift.detect(grey, cv2.erode(valid.astype(np.uint8), np.ones((7, 7), np.uint8))))
    if not keypoints:
        return np.zeros((0, 2)), np.zeros((0, 128), np.float32)
    if not improved:
        return np.array([point.pt for point in keypoints]) + 0.5, sift.compute(grey, keypoints)[1]
    keypoints = list({point.pt: point for point in keypoints}.values())
    regions = [
        [cv2.KeyPoint(at.pt[0], at.pt[1], at.size * scale, 0, at.response, at.octave) for at in keypoints]
        for scale in _SUPPORTS
    ]
    return np.array([point.pt for point in keypoints]) + 0.5, np.hstack(
        [sift.compute(grey, each)[1] for each in regions]
    )
