"""Weighted least squares over a graph of scenes, for positions (two axes) and for heights (one).

Each scene has a correction θ, shaped (terms, axes), and each edge observes the difference of two of them.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from rae_core.stages.stack.graph import ScenePair

_AT_A_TIME = 64  # scenes whose columns of the inverse are in memory together


@dataclass(frozen=True)
class Observation:
    """design[1] · θ_template − design[0] · θ_reference = `measured`, with `design` (2, terms, terms).

    The rows are the coefficients of polynomials that are orthonormal over the overlap, so the norm of a residual
    is a root mean square over it. All axes share the `covariance` (terms, terms). `roughness` is the variance of
    what no polynomial follows, and `box` the overlap's (left, top, right, bottom). A misclosure under the first of
    the `limits` is never called wrong, and one over the second is never left to sigma.
    """

    pair: ScenePair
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
class Gauge:
    """What fixes the frame: on average, the `held` scenes stay where their georeferencing puts them.

    That is Σ moments[i] · θ_i = 0. `moments` (scenes, terms, terms) holds, for each scene, the mean product of the
    stack's polynomial terms with its own. One held scene is a reference; all of them, their mean.
    """

    held: Collection[int]
    moments: np.ndarray


@dataclass(frozen=True)
class Network:
    """The solution for connected `scenes`, from one or more `observations` among them."""

    scenes: list[int]
    observations: Sequence[Observation]
    datum: Gauge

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
        places = np.arange(len(self.weights) + 1)
        return sparse.csr_array(sparse.bsr_array((self.weights, places[:-1], places))) @ self._design

    def cofactors(self) -> Iterator[tuple[slice, np.ndarray]]:
        """G, a few scenes at a time: their places in `scenes`, and their columns (scenes · terms, few, terms).

        A change of the measurements changes the corrections by G·AᵀW times it. All of G would not fit in memory.
        """
        size = len(self.scenes) * self.terms
        for first in range(0, len(self.scenes), _AT_A_TIME):
            count = min(_AT_A_TIME, len(self.scenes) - first)
            units = np.eye(size + self.terms, count * self.terms, -first * self.terms)
            yield slice(first, first + count), self._factors.solve(units)[:size].reshape(size, count, self.terms)

    @cached_property
    def corrections(self) -> np.ndarray:
        """(scenes, terms, axes)."""
        measured = np.concatenate([each.measured for each in self.observations])
        right = np.vstack([self.weighted_design.T @ measured, np.zeros((self.terms, measured.shape[1]))])
        return self._factors.solve(right)[: -self.terms].reshape(len(self.scenes), self.terms, -1)

    def residuals(self, observations: Sequence[Observation]) -> np.ndarray:
        """(edges, terms, axes): measured less adjusted, of any edges among the scenes."""
        columns, design = self._rows(observations)
        adjusted = design @ self.corrections.reshape(len(self.scenes) * self.terms, -1)[columns]
        return np.array([each.measured for each in observations]) - adjusted

    def spreads(self, observations: Sequence[Observation]) -> np.ndarray:
        """(edges, terms, terms): the covariance of their adjusted values, if edges were independent."""
        columns, design = self._rows(observations)
        ends = columns[:, :: self.terms] // self.terms
        blocks = np.empty((len(columns), 2 * self.terms, 2, self.terms))
        for places, cofactor in self.cofactors():
            edges, sides = np.nonzero((ends >= places.start) & (ends < places.stop))
            blocks[edges, :, sides] = cofactor[columns[edges], ends[edges, sides, None] - places.start]
        return design @ blocks.reshape(len(columns), 2 * self.terms, -1) @ design.transpose(0, 2, 1)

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
    def _factors(self) -> SuperLU:
        """Of the normal equations AᵀWA, bordered by the datum's constraint, which is scaled like them."""
        held = np.isin(self.scenes, list(self.datum.held))
        moments = self.datum.moments[self.scenes] if held.sum() > 1 else np.eye(self.terms)
        blocks = np.median(self.weights[:, 0, 0]) * held[:, None, None] * moments
        border = sparse.csr_array(np.hstack(list(blocks)))
        system = sparse.bmat([[self._design.T @ self.weighted_design, border.T], [border, None]], "csc")
        # Pivots from the diagonal keep the factors sparse.
        return splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
