"""Other tools on one pair: `python -m benchmarks.truth_peers NAME REFERENCE TEMPLATE POINTS.csv OUT.npy`.

It maps the template pixels in the first two columns of POINTS to the reference's, and exits with 1 if the tool
finds nothing. Without arguments it lists the tools that this Python can run.

The tools compare pixels, so the two images should have about one pixel size and heading. The dense ones reach only
so far and expect equal brightness. They are helped as a user would help them: the whole-pixel shift is taken out
first, contrast is levelled, and a negative is inverted.
"""

import sys
import warnings
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

# From the reference, the template and template points (n, 2) to the reference's points, or None.
Peer = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray | None]


def sift(reference: np.ndarray, template: np.ndarray, points: np.ndarray) -> np.ndarray | None:
    """OpenCV's SIFT, and an affine by RANSAC."""
    from rae_core.experiments.baselines.methods import run_baseline
    from rae_core.geometry import affine

    transform = run_baseline("sift", reference, template, max_shift=np.inf).transform
    return affine.apply(transform, points) if transform else None


def dis(reference: np.ndarray, template: np.ndarray, points: np.ndarray) -> np.ndarray:
    """OpenCV's dense inverse search, with its medium preset taken down to full resolution."""
    import cv2

    reference, template, shift = _prepared(reference, template)
    fixed, moving = (np.clip(128 + 42 * image, 0, 255).astype(np.uint8) for image in (reference, template))
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    search.setFinestScale(0)
    search.setPatchSize(16)
    flow = search.calc(moving, fixed, np.zeros((*fixed.shape, 2), np.float32))
    return _followed(points + shift, flow[..., 0], flow[..., 1])


def ilk(reference: np.ndarray, template: np.ndarray, points: np.ndarray) -> np.ndarray:
    """scikit-image's iterative Lucas-Kanade."""
    from skimage.registration import optical_flow_ilk

    reference, template, shift = _prepared(reference, template)
    down, across = optical_flow_ilk(template, reference, radius=16)
    return _followed(points + shift, across, down)


def arosics(reference: np.ndarray, template: np.ndarray, points: np.ndarray) -> np.ndarray | None:
    """AROSICS's local tie points, every 16 pixels in windows of 64, interpolated linearly."""
    from arosics import COREG_LOCAL
    from geoarray import GeoArray
    from pyproj import CRS
    from scipy.interpolate import griddata

    reference, template, shift = _prepared(reference, template)
    placed = (500_000.0, 1.0, 0.0, 5_000_000.0, 0.0, -1.0), CRS("EPSG:32633").to_wkt()  # it needs a map; any will do
    images = [GeoArray(image + 100, *placed, nodata=-1, q=True, progress=False) for image in (reference, template)]
    matcher = COREG_LOCAL(*images, 16, window_size=(64, 64), max_shift=16, tieP_filter_level=1, q=True, progress=False)
    table = matcher.CoRegPoints_table
    kept = table[table["OUTLIER"] == 0] if "OUTLIER" in table else table[:0]
    if len(kept) < 6:
        return None
    places, moves = (kept[names].to_numpy(float) for names in (["X_IM", "Y_IM"], ["X_SHIFT_PX", "Y_SHIFT_PX"]))
    between, nearest = (griddata(places, moves, points + shift, method) for method in ("linear", "nearest"))
    return points + shift + np.where(np.isnan(between), nearest, between)


PEERS: dict[str, tuple[Peer, str]] = {  # each with the module that it needs
    "dis": (dis, "cv2"),
    "ilk": (ilk, "skimage"),
    "sift": (sift, "cv2"),
    "arosics": (arosics, "arosics"),
}


def _prepared(reference: np.ndarray, template: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both images levelled, with the template moved onto the reference's pixels by a whole shift (col, row)."""
    from scipy import fft, ndimage

    reference, template = _levelled(reference), _levelled(template)
    size = [fft.next_fast_len(int(side), real=True) for side in np.add(reference.shape, template.shape)]
    correlation = fft.irfft2(fft.rfft2(reference, size) * fft.rfft2(template[::-1, ::-1], size), size)
    peak = np.unravel_index(np.abs(correlation).argmax(), correlation.shape)
    shift = np.array(peak) - template.shape + 1
    moved = ndimage.affine_transform(template, [1, 1], -shift, reference.shape, order=0)
    return reference, moved * np.sign(correlation[peak]), shift[::-1]


def _levelled(image: np.ndarray) -> np.ndarray:
    """Its detail over its local contrast; zero where it is NaN."""
    from scipy import ndimage

    valid = np.isfinite(image)
    filled = np.where(valid, image, 0)
    level = ndimage.gaussian_filter(filled, 5) / np.maximum(ndimage.gaussian_filter(valid.astype(np.float32), 5), 1e-6)
    detail = np.where(valid, filled - level, 0)
    energy = detail**2
    return detail / np.sqrt(ndimage.gaussian_filter(energy, 8) + energy.mean() / 10)


def _followed(points: np.ndarray, across: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Points (n, 2) plus the flow at them."""
    from scipy import ndimage

    indices = (points - 0.5).T[::-1]
    moves = [ndimage.map_coordinates(flow, indices, order=1, mode="nearest") for flow in (across, down)]
    return points + np.column_stack(moves)


def _read(path: str) -> np.ndarray:
    """The mean of the bands, with NaN for no data."""
    import rasterio

    with rasterio.open(path) as file:
        return file.read(masked=True).astype(np.float32).filled(np.nan).mean(axis=0)


def main(name: str, reference: str, template: str, table: str, out: str) -> bool:
    warnings.simplefilter("ignore")
    points = np.loadtxt(table, delimiter=",", skiprows=1, usecols=(0, 1), ndmin=2)
    found = PEERS[name][0](_read(reference), _read(template), points)
    if found is not None:
        np.save(out, found)
    return found is not None


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(not main(*sys.argv[1:]))
    print(*(name for name, (_, module) in PEERS.items() if find_spec(module)))
