"""Signal-dependent, spatially correlated Gaussian noise (paper, section 4.1)."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class NoiseModel:
    """Variance σ_a² + σ_P²·I + σ_μ²·I² at intensity I, and correlation exp(−r² / 2σ_c²) at r pixels."""

    sigma_a: float = 0.0
    sigma_p: float = 0.0
    sigma_mu: float = 0.0
    sigma_c: float = 0.0

    def variance(self, intensity: np.ndarray) -> np.ndarray:
        return self.sigma_a**2 + self.sigma_p**2 * np.maximum(intensity, 0) + (self.sigma_mu * intensity) ** 2


@dataclass(frozen=True)
class NoiseFit:
    """A model for the working grid. If it was `estimated`, the (intensity, variance) that it was fitted to."""

    model: NoiseModel
    estimated: bool
    samples: tuple[tuple[float, float], ...] = ()


def correlation(distance: np.ndarray, width: float) -> np.ndarray:
    """Noise correlation at `distance` pixels for σ_c = `width`; white at zero width."""
    return np.exp(-0.5 * (distance / width) ** 2) if width > 0 else (distance == 0).astype(float)
