"""Detector stripes that a map projection has turned. They lie on one line through the spectrum."""

import math

import numpy as np

from rae_core.geometry.interpolation import bilinear

REACH = 96  # pixels: no result depends noticeably on one further off
_ANGLES = 720
_BESIDE = (-12, -9, -6, 6, 9, 12)  # degrees
_RIDGE = 8.0  # times the power beside it; street grids mostly stay under this
_ALONG, _ACROSS = 24.0, 6.0  # pixels, σ of the Gaussians that tell a stripe from the ground


def stripe_angle(patches: np.ndarray) -> float | None:
    """Degrees clockwise from the top of the image, if patches (n, side, side) all have stripes of one direction."""
    from scipy import fft, ndimage

    patches = patches[np.isfinite(patches).all(axis=(1, 2))]
    side = patches.shape[1]
    if len(patches) < 3 or side < 64:
        return None
    window = np.outer(*[np.hanning(side).astype(np.float32)] * 2)
    centred = patches - patches.mean(axis=(1, 2), keepdims=True)
    spectra = fft.fftshift(np.abs(fft.rfft2(centred * window, axes=(2, 1))), axes=2).transpose(1, 2, 0)
    rays = np.outer(np.exp(1j * math.pi / _ANGLES * np.arange(_ANGLES)), np.linspace(0.1, 0.42, 24) * side)
    power = bilinear(np.square(spectra, dtype=float), np.stack([rays.real + side // 2, rays.imag], -1)) + 1e-30
    twice = np.concatenate([power, power])
    beside = sum(twice[_ANGLES * turn // 180 % _ANGLES :][:_ANGLES] for turn in _BESIDE) / len(_BESIDE)
    ridge = np.median(np.log(power / beside).mean(axis=1), axis=1)
    best = int(np.argmax(ndimage.gaussian_filter1d(ridge, 2, mode="wrap")))
    return 180 * best / _ANGLES if ridge[best] > math.log(_RIDGE) else None


def without_stripes(pixels: np.ndarray, angle: float) -> np.ndarray:
    """Less the mean of the fine detail along that direction. The filter is symmetric, so it moves nothing."""
    from scipy import fft

    valid = np.isfinite(pixels)
    if not valid.any():
        return pixels
    shape = [fft.next_fast_len(side + REACH, True) for side in pixels.shape]
    down, across = np.ix_(fft.fftfreq(shape[0]), fft.rfftfreq(shape[1]))
    weights = fft.rfft2(valid.astype(np.float32), shape)

    def smoothed(values: np.ndarray, frequency: np.ndarray, width: float) -> np.ndarray:
        response = np.exp(-2 * (math.pi * width * frequency) ** 2).astype(np.float32)
        spectra = fft.rfft2(np.where(valid, values, np.float32(0)), shape), weights
        sums, shares = (fft.irfft2(each * response, shape)[: len(valid), : valid.shape[1]] for each in spectra)
        return sums / np.maximum(shares, 0.05)

    centred = pixels - np.float32(np.nanmean(pixels))
    detail = centred - smoothed(centred, np.hypot(down, across), _ACROSS)
    along = across * math.sin(math.radians(angle)) - down * math.cos(math.radians(angle))
    return pixels - smoothed(detail, along, _ALONG)
