"""Complex radar images, whose spectrum fills most of their sampling rate and need not be centred on zero.

Their amplitude has twice their bandwidth, so it is taken from an oversampled copy; else its aliasing pulls a match
towards whole pixels. They are resampled by a long sinc around the spectrum's centre, which keeps their coherence.
"""

import numpy as np

from rae_core.geometry.grid import Shape, Window, clipped, grown, mesh, relative
from rae_core.geometry.interpolation import bilinear
from rae_core.raster.read.pixels import Band, spread_windows
from rae_core.util.jit import kernel

Carrier = tuple[float, float]  # the centre of the spectrum, in cycles per (col, row)
SINC_REACH = 8  # pixels to each side
_KAISER_BETA = 4.0  # with that reach, errors are 40 dB down up to 0.42 cycles a pixel
_PHASES = 1024  # of a pixel, for which the sinc is tabulated
_BINOMIAL = np.array([1, 4, 6, 4, 1], np.float32) / 16  # the low-pass of the amplitude, which keeps it positive
_PATCH, _PATCHES = 64, 5  # pixels, and patches along each axis
_CORRELATED = 0.08  # between neighbours; below it the spectrum is flat, and has no centre
_SPECKLE = 0.3  # median log ratio of neighbouring amplitudes; independent speckle has 0.55
_STEADY = 0.6  # the length of the mean of unit phasors, below which they point in all directions


def carrier_of(band: Band) -> Carrier | None:
    """From the phase between neighbours.

    None if it varies over the image, as it does along a TOPS burst. Also for a random phase under an amplitude
    without speckle, which is no sampled signal and cannot be interpolated.
    """
    windows = spread_windows(band.dataset.shape, _PATCH, _PATCHES)
    patches = np.array([np.where(invalid, 0, values) for values, invalid in map(band.raw, windows)], complex)
    phasors = np.exp(1j * np.angle(patches)) * (patches != 0)  # so that no bright target decides
    centre, flat = [], 0
    for products in (phasors[:, :, 1:] * phasors[:, :, :-1].conj(), phasors[:, 1:] * phasors[:, :-1].conj()):
        local = products.sum(axis=(1, 2)) / np.count_nonzero(products, axis=(1, 2)).clip(1)
        local = local[local != 0]
        if not len(local) or np.abs(local).mean() < _CORRELATED:
            centre.append(0.0)
            flat += 1
        elif abs(local.sum()) < _STEADY * np.abs(local).sum():
            return None
        else:
            centre.append(float(np.angle(local.sum()) / (2 * np.pi)))
    return None if flat == 2 and not _is_speckled(np.abs(patches)) else (centre[0], centre[1])


def _is_speckled(amplitudes: np.ndarray) -> bool:
    left, right = amplitudes[..., :-1], amplitudes[..., 1:]
    valid = (left > 0) & (right > 0)
    return bool(valid.any() and np.median(np.abs(np.log(left[valid] / right[valid]))) > _SPECKLE)


class DetectedBand(Band):
    """The amplitude of a complex band, without aliasing. Zeros stay zeros, so that fill is still found."""

    def __init__(self, band: Band, carrier: Carrier) -> None:
        vars(self).update(vars(band))
        self._complex, self._carrier = band, carrier

    def raw(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        from scipy.ndimage import binary_dilation, correlate1d

        padded = clipped(grown(window, SINC_REACH + 2), self.dataset.shape)
        values, invalid = self._complex.raw(padded)
        fine = np.where(invalid, 0, values).astype(np.complex64)
        for axis, frequency in ((1, self._carrier[0]), (0, self._carrier[1])):
            fine = _doubled(fine, axis, frequency)
        amplitude = correlate1d(correlate1d(np.abs(fine), _BINOMIAL, 0)[::2], _BINOMIAL, 1)[:, ::2]
        amplitude[values == 0] = 0
        part = relative(window, padded)
        return amplitude[part], binary_dilation(invalid)[part]


def detected(band: Band) -> Band:
    """A band as it is matched: any but a complex one as it is."""
    carrier = carrier_of(band) if "complex" in band.dataset.dtypes[band.index - 1] else None
    return band if carrier is None else DetectedBand(band, carrier)


def sinc_warp(image: np.ndarray, nodes: np.ndarray, step: int, shape: Shape, carrier: Carrier) -> np.ndarray:
    """As `imaging.resample.warp`, for a complex image with NaN for invalid pixels. Those count as zero beside it."""
    points = bilinear(nodes, mesh(np.arange(shape[1]), np.arange(shape[0])) / step) - 0.5
    fractions = np.arange(_PHASES + 1) / _PHASES
    out = np.empty(shape, np.complex128)
    across, down = _taps(fractions, carrier[0]), _taps(fractions, carrier[1])
    _interpolate(np.ascontiguousarray(image, np.complex128), np.ascontiguousarray(points), across, down, out)
    return out.astype(image.dtype)


def _taps(fractions: np.ndarray, frequency: float) -> np.ndarray:
    """(n, 16) weights of the pixels from 7 before to 8 after the one that each position lies a fraction past."""
    distances = fractions[:, None] - np.arange(1 - SINC_REACH, SINC_REACH + 1)
    weights = np.sinc(distances) * np.i0(_KAISER_BETA * np.sqrt(1 - (distances / SINC_REACH) ** 2))
    return weights / weights.sum(axis=1, keepdims=True) * np.exp(2j * np.pi * frequency * distances)


def _doubled(values: np.ndarray, axis: int, frequency: float) -> np.ndarray:
    """With a sample halfway after each one along an axis."""
    from scipy.ndimage import convolve1d

    taps = _taps(np.array([0.5]), frequency)[0].astype(np.complex64)
    halfway = convolve1d(values, taps[::-1], axis, mode="constant")
    shape = list(values.shape)
    shape[axis] *= 2
    return np.stack([values, halfway], axis + 1).reshape(shape)


@kernel
def _interpolate(image: np.ndarray, points: np.ndarray, across: np.ndarray, down: np.ndarray, out: np.ndarray) -> None:
    rows, cols = image.shape
    for row in range(out.shape[0]):
        for col in range(out.shape[1]):
            x, y = points[row, col, 0], points[row, col, 1]
            inside = -0.5 <= x < cols - 0.5 and -0.5 <= y < rows - 0.5
            if not inside or np.isnan(image[int(y + 0.5), int(x + 0.5)]):
                out[row, col] = np.nan
                continue
            left, top = int(np.floor(x)), int(np.floor(y))
            wide, high = across[int((x - left) * _PHASES + 0.5)], down[int((y - top) * _PHASES + 0.5)]
            left, top, total = left + 1 - SINC_REACH, top + 1 - SINC_REACH, 0j
            for i in range(max(-top, 0), min(2 * SINC_REACH, rows - top)):
                in_row = 0j
                for j in range(max(-left, 0), min(2 * SINC_REACH, cols - left)):
                    value = image[top + i, left + j]
                    if value == value:
                        in_row += wide[j] * value
                total += high[i] * in_row
            out[row, col] = total
