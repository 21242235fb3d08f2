"""How far two bands of one file lie from each other, as those of a camera with a lens for each band do."""

import numpy as np

from rae_core.stages.relief.constants import RELIEF


def edge_spectra(patches: np.ndarray) -> np.ndarray:
    """(n, side, side) spectra of the patches' edges, of unit energy. They ignore which side of an edge is bright."""
    from scipy import fft
    from scipy.ndimage import gaussian_filter

    smooth = gaussian_filter(patches, (0, RELIEF.edge_blur, RELIEF.edge_blur), truncate=2)
    down, across = np.gradient(smooth, axis=(1, 2))
    gradient = np.nan_to_num(across) + 1j * np.nan_to_num(down)
    doubled = gradient * gradient / np.maximum(np.abs(gradient), 1e-30)
    taper = np.hanning(patches.shape[1]).astype(np.float32)
    edges = (doubled - doubled.mean(axis=(1, 2), keepdims=True)) * np.outer(taper, taper)
    return fft.fft2(edges / np.linalg.norm(edges, axis=(1, 2), keepdims=True).clip(1e-30))


def distance_between(first: np.ndarray, second: np.ndarray) -> float:
    """Pixels, from two bands' `edge_spectra`: the median over the patches that correlate.

    It is zero if too few do, or if the bands are so unlike that their edges may differ by as much on the ground.
    """
    from scipy import fft

    from rae_core.imaging.correlation import peak_of

    surfaces = fft.fftshift(fft.ifft2(first * second.conj()).real, axes=(1, 2))
    trusted = [peak_of(each) for each in surfaces if each.max() > RELIEF.same_edges]
    if len(trusted) < max(len(surfaces) // 3, RELIEF.fewest_patches):
        return 0.0
    distance = float(np.median([np.hypot(*each.index - surfaces.shape[1] // 2) for each in trusted]))
    correlation = np.median([each.score for each in trusted])
    return distance if distance > RELIEF.unlike_edges * (1 - correlation) else 0.0
