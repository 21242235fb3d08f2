"""Weighted least squares over a graph of scenes, for positions (two axes) and for heights (one).

Each scene has a correction θ, shaped (terms, axes), and each edge observes the difference of two of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rae_core.stages.stack.graph import Pair


@dataclass(frozen=True)
class Observation:
    """design[1] · θ_template − design[0] · θ_reference = `measured`, with `design` (2, terms, terms).

    The rows are the coefficients of polynomials that are orthonormal over the overlap, so the norm of a residual
    is a root mean square over it. All axes share the `covariance` (terms, terms). `roughness` is the variance of
    what no polynomial follows, and `box` the overlap's (left, top, right, bottom). A misclosure under the first of
    the `limits` is never called wrong, and one over the second is never left to sigma.
    """

    pair: Pair
    design: np.ndarray
    measured: np.ndarray
    covariance: np.ndarray
    roughness: float
    limits: tuple[float, float]
    box: tuple[float, float, float, float]

    @property
    def tolerance(self) -> np.ndarray:
        """The covariance by which the edge is weighted and judged."""
        return self.covariance + np.eye(len(self.covariance)) * (self.roughness / len(self.covariance) + 1e-10)


@dataclass(frozen=True)
class Datum:
    """What fixes the frame: on average, the `held` scenes keep the corrections given for them.

    That is Σ moments[i] · (θ_i − held[i]) = 0. `moments` (scenes, terms, terms) holds, for each scene, the mean
    product of the stack's polynomial terms with its own. One held scene is a reference; all, at zero, their mean.
    """

    held: Mapping[int, np.ndarray]
    moments: np.ndarray


@dataclass(frozen=True)
class Network:
    """The solution for connected `scenes`, from one or more `observations` among them."""

    scenes: list[int]
    observations: Sequence[Observation]
    datum: Datum

    @property
    def terms(self) -> int:
        return self.datum.moments.shape[-1]

    @cached_property
    def weights(self) -> np.ndarray:
        """(edges, terms, terms)."""
        return np.linalg.inv([each.tolerance for each in self.observations])

    @cached_property
    def weighted_design(self) -> sparse.csr_array:
        """W·A, shaped (edges · terms, scenes · terms)."""
        return sparse.csr_array(sparse.block_diag(list(self.weights))) @ self._design

    @property
    def cofactor(self) -> np.ndarray:
        """G, such that a change of the measurements changes the corrections by G·AᵀW times it."""
        return self._inverse[: -self.terms, : -self.terms]

    @cached_property
    def corrections(self) -> np.ndarray:
        """(scenes, terms, axes)."""
        measured = np.concatenate([each.measured for each in self.observations])
        target = sum(moment @ self.datum.held[scene] for scene, moment in self._constraints.items())
        solved = self._inverse @ np.vstack([self.weighted_design.T @ measured, target])
        return solved[: -self.terms].reshape(len(self.scenes), self.terms, -1)

    def residuals(self, observations: Sequence[Observation]) -> tuple[np.ndarray, np.ndarray]:
        """Of any edges among the scenes: measured less adjusted (edges, terms, axes), and the covariance of the
        adjusted value (edges, terms, terms) if edges were independent.
        """
        columns, design = self._rows(observations)
        adjusted = design @ self.corrections.reshape(len(self.cofactor), -1)[columns]
        spread = design @ self.cofactor[columns[:, :, None], columns[:, None, :]] @ design.transpose(0, 2, 1)
        return np.array([each.measured for each in observations]) - adjusted, spread

    @cached_property
    def _place(self) -> dict[int, int]:
        return {scene: number for number, scene in enumerate(self.scenes)}

    def _rows(self, observations: Sequence[Observation]) -> tuple[np.ndarray, np.ndarray]:
        """The columns (edges, 2 · terms) of A that each edge fills, and its values (edges, terms, 2 · terms)."""
        ends = np.array([[self._place[scene] for scene in each.pair] for each in observations])
        columns = (ends[..., None] * self.terms + np.arange(self.terms)).reshape(len(ends), -1)
        return columns, np.array([np.hstack([-each.design[0], each.design[1]]) for each in observations])

    @cached_property
    def _design(self) -> sparse.csr_array:
        columns, values = self._rows(self.observations)
        rows, columns = np.broadcast_arrays(np.arange(values[..., 0].size).reshape(-1, self.terms, 1), columns[:, None])
        shape = (values[..., 0].size, len(self.scenes) * self.terms)
        return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)

    @cached_property
    def _constraints(self) -> dict[int, np.ndarray]:
        """The datum's moments, scaled like the normal equations."""
        held, scale = (
            [scene for scene in self.scenes if scene in self.datum.held],
            float(np.median(self.weights[:, 0, 0])),
        )
        return {scene: scale * (self.datum.moments[scene] if held[1:] else np.eye(self.terms)) for scene in held}

    @cached_property
    def _inverse(self) -> np.ndarray:
        """Of the normal equations AᵀWA, bordered by the datum's constraints."""
        nothing = np.zeros((self.terms, self.terms))
        border = np.hstack([self._constraints.get(scene, nothing) for scene in self.scenes])
        normal = (self._design.T @ self.weighted_design).toarray()
        return np.linalg.inv(np.block([[normal, border.T], [border, nothing]]))
