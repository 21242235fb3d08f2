"""A noise model stated for a file's own pixels, carried to the working grid."""

import math

import numpy as np

from rae_core.imaging.noise import NoiseFit, NoiseModel, correlation
from rae_core.imaging.resample import REACH, weight
from rae_core.raster.grids.grid_mapping import WorkingGridMapping

_PHASES = (0.125, 0.375, 0.625, 0.875)


def stated_noise(noise: NoiseModel, frame: WorkingGridMapping, stretch: tuple[float, float]) -> NoiseFit:
    """The model on the working grid `frame`, for a file with this `noise` that a kernel of this `stretch` resampled."""
    working = noise if frame.native else propagate_noise(noise, frame.file_pixels(), stretch)
    return NoiseFit(working, estimated=False)


def propagate_noise(noise: NoiseModel, file_pixels: float, stretch: tuple[float, float]) -> NoiseModel:
    """The noise of working pixels `file_pixels` wide, made with the six-point cubic widened by `stretch`.

    A filter w turns a covariance C into w·C·wᵀ, which is averaged over the
    phase of the resampling. σ_c is matched at a lag of one working pixel.
    """
    reach = math.ceil(REACH["cubic6"] * max(stretch) + file_pixels) + 1
    taps = np.arange(-reach, reach + 1.0)
    covariance = correlation(taps[:, None] - taps, noise.sigma_c)

    def filter_at(position: float, width: float) -> np.ndarray:
        weights = np.array([weight((tap - position) / width, REACH["cubic6"]) for tap in taps])
        return weights / weights.sum()

    def lagged(lag: float, width: float) -> float:
        return float(np.mean([filter_at(at, width) @ covariance @ filter_at(at + lag, width) for at in _PHASES]))

    gain = math.sqrt(lagged(0, stretch[0]) * lagged(0, stretch[1]))
    neighbours = float(np.mean([lagged(file_pixels, width) / lagged(0, width) for width in stretch]))
    width = math.sqrt(-0.5 / math.log(min(neighbours, 0.999))) if neighbours > 0.01 else 0.0
    return NoiseModel(noise.sigma_a * gain, noise.sigma_p * gain, noise.sigma_mu * gain, width)
