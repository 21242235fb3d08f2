"""Correspondences between the two working grids, as the stages hand them on."""

from dataclasses import dataclass, replace

import numpy as np

from rae_core.model.field import Field
from rae_core.util.tables import Table


@dataclass(frozen=True)
class _Correspondences(Table):
    """Fragment number, its centre x and its match y as (col, row), mean height, NCC k, and zone radius."""

    fragment: np.ndarray
    template: np.ndarray
    reference: np.ndarray
    height: np.ndarray
    correlation: np.ndarray
    zone: np.ndarray


@dataclass(frozen=True)
class Candidates(_Correspondences):
    """Putative correspondences, with the aligned `patches` (n, 2, size, size), the reference's first.

    `elongation` is 1 for a round correlation peak and grows for a ridge.
    """

    elongation: np.ndarray
    patches: np.ndarray

    @classmethod
    def none(cls, size: int) -> "Candidates":
        values, points = np.zeros(0), np.zeros((0, 2))
        patches = np.zeros((0, 2, size, size), np.float32)
        return cls(np.zeros(0, int), points, points, values, values, values, values, patches)

    def validated(self, bound: np.ndarray, sigma: np.ndarray) -> "Matches":
        return Matches(
            self.fragment,
            self.template,
            self.reference,
            self.height,
            self.correlation,
            self.zone,
            bound,
            sigma,
        )


@dataclass(frozen=True)
class Matches(_Correspondences):
    """Validated correspondences: the `bound` σ_LB and the expected error `sigma` σ_PC, pixels per axis."""

    bound: np.ndarray
    sigma: np.ndarray

    def less(self, field: Field | None) -> "Matches":
        """As if the ground were not displaced by the field along which they were searched."""
        return replace(self, reference=self.reference - field.at(self.template)) if field else self


@dataclass(frozen=True)
class Texture(Table):
    """θ = (σ_R, σ_T, k, H) of n pairs of fragments (paper, section 3.5); each field is (n,)."""

    sigma_reference: np.ndarray
    sigma_template: np.ndarray
    correlation: np.ndarray
    hurst: np.ndarray
