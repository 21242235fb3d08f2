"""Bring your own matcher, and get a sigma and a refusal with it.

    python examples/learned_matcher.py REFERENCE TEMPLATE OUT

`match` uses OpenCV's ORB, which needs no further package. Put LightGlue, XFeat or any other matcher in its place. Its
matches need no filtering and no RANSAC: they only propose, and the images themselves must confirm what they agree on.
"""

import sys

import cv2
import numpy as np
import rasterio

import rae_tasks


def match(reference: np.ndarray, template: np.ndarray) -> np.ndarray:
    """Rows of (tmpl_col, tmpl_row, ref_col, ref_row) for two 8-bit images, at their full size."""
    orb = cv2.ORB.create(5000)
    (targets, known), (points, wanted) = (orb.detectAndCompute(image, None) for image in (reference, template))
    found = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(wanted, known)
    pairs = [(*points[each.queryIdx].pt, *targets[each.trainIdx].pt) for each in found]
    return np.array(pairs) + 0.5  # most matchers count from the centre of the first pixel, and rae from its corner


def read_grey(path: str) -> np.ndarray:
    with rasterio.open(path) as file:
        pixels = file.read(1)
    low, high = np.nanpercentile(pixels, [1, 99])
    return np.nan_to_num(np.clip((pixels - low) / (high - low), 0, 1) * 255).astype(np.uint8)


def main(reference: str, template: str, out: str) -> int:
    matches = match(read_grey(reference), read_grey(template))
    result = rae_tasks.register(reference, template, out, matches=matches)
    print(f"{len(matches)} putative matches: {result!r}")
    return 0 if result.registered else 3


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
