"""Complex radar: its amplitude without aliasing, and resampling that keeps its coherence."""

import numpy as np
import pytest
import rasterio
from support import GRID, noise, save

from rae_core.geometry.grid import whole
from rae_core.raster.grids.warp import Warp
from rae_core.raster.read.complex_radar import carrier_of, detected
from rae_core.raster.read.pixels import Band
from rae_core.raster.read.source import read_header
from rae_core.raster.write.export import resampled

SIDE = 128
INNER = np.s_[12:-12, 12:-12]


def speckle(shift=(0.0, 0.0), centre=0.0):
    """Sampled at 1.2 times its bandwidth around a Doppler `centre`, at each pixel plus `shift` (cols, rows)."""
    across = np.fft.fftfreq(SIDE)
    down = (across[:, None] - centre + 0.5) % 1 - 0.5 + centre
    passed = (np.abs(across) < 0.42) & (np.abs(down - centre) < 0.42)
    spectrum = (noise(0, SIDE, SIDE) + 1j * noise(1, SIDE, SIDE)) * passed
    return np.fft.ifft2(spectrum * np.exp(2j * np.pi * (across * shift[0] + down * shift[1]))).astype("complex64")


def coherence(first, second):
    return abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.mark.parametrize("centre", [0.0, 0.3])
def test_an_export_keeps_its_coherence_at_any_doppler_centre(centre):
    source = read_header([str(save("slc.tif", speckle(centre=centre), GRID))]).source
    warp = Warp(lambda pixels: pixels + np.array([0.5, -0.4]), source.shape, source.shape, "cubic")
    ((_, (sinc,)),), ((_, (cubic,)),) = (resampled(source, warp, method) for method in ("auto", "cubic"))
    truth = speckle((0.5, -0.4), centre)[INNER]
    assert coherence(sinc[INNER], truth) > 0.995
    assert coherence(cubic[INNER], truth) < 0.98


def test_the_amplitude_of_a_shifted_image_is_the_shifted_amplitude():
    def amplitudes(name, values):
        with rasterio.open(save(name, values, GRID)) as file:
            return np.abs(values), detected(Band(file, 1, name)).read(whole(file.shape))

    def likeness(still, moved):
        back = np.fft.ifft2(np.fft.fft2(moved) * np.exp(-1j * np.pi * np.fft.fftfreq(SIDE))).real
        return np.corrcoef(still[INNER].ravel(), back[INNER].ravel())[0, 1]

    plain, oversampled = map(likeness, amplitudes("a.tif", speckle()), amplitudes("b.tif", speckle((0.5, 0))))
    assert plain < 0.8 < 0.95 < oversampled


def test_a_burst_whose_doppler_centre_drifts_is_not_interpolated():
    rows = np.arange(4 * SIDE)[:, None]
    burst = np.tile(speckle(), (4, 1)) * np.exp(1j * np.pi * rows**2 / (4 * SIDE))
    with rasterio.open(save("burst.tif", burst.astype("complex64"), GRID)) as file:
        assert carrier_of(Band(file, 1, "burst")) is None
