"""The shapes by which two DEMs may differ, their fit, and which of them are significant."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from rae_core.geometry.polynomial import Polynomial
from rae_core.stages.vertical.cells import Cells
from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.differences import Differences
from rae_core.stages.vertical.record import HeightPlane, SurfaceShape
from rae_core.stages.vertical.stable import StableFit, fit_stable_ground, spread_about_zero
from rae_core.stages.vertical.variogram import correlated_covariance

# The design is 1, u, v, u², uv, v², and the reference's height above its mean. The offset is always fitted.
COLUMNS: dict[SurfaceShape, list[int]] = {"tilt": [1, 2], "dome": [3, 4, 5], "scale": [6]}
SCALE = 6
_TERMS = 7


@dataclass(frozen=True)
class SurfaceFit:
    """`coefficients` (7,) and their `covariance` (7, 7) are zero but for the offset and the fitted `shapes`."""

    shapes: list[SurfaceShape]
    coefficients: np.ndarray
    covariance: np.ndarray
    ground: StableFit


@dataclass(frozen=True)
class SurfaceProblem:
    """Fits to one set of height differences. `seed` is for the search for stable ground."""

    found: Differences
    seed: int = 0
    _fits: dict[tuple[SurfaceShape, ...], SurfaceFit] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.found.indices)

    @cached_property
    def basis(self) -> Polynomial:
        """Its terms are of order 2, about the centre of the samples."""
        low, high = self.found.points.min(axis=0), self.found.points.max(axis=0)
        col, row = ((low + high) / 2).tolist()
        return Polynomial(2, (col, row), float(np.max(high - low)) / 2, np.zeros(0))

    @cached_property
    def datum(self) -> float:
        """The height about which a scale stretches."""
        return float(self.found.heights.mean())

    @cached_property
    def design(self) -> np.ndarray:
        """(n, 7)."""
        return np.column_stack([self.basis.terms(self.found.points), self.found.heights - self.datum])

    def fit(self, shapes: Iterable[SurfaceShape]) -> SurfaceFit:
        """An offset and these shapes, on the ground that is stable under them."""
        ordered = tuple(sorted(shapes, key=COLUMNS.__getitem__))
        if ordered not in self._fits:
            self._fits[ordered] = self._fitted(list(ordered))
        return self._fits[ordered]

    def _fitted(self, shapes: list[SurfaceShape]) -> SurfaceFit:
        columns = columns_of(shapes)
        design = self.design[:, columns]
        ground = fit_stable_ground(design, self.found.after, self.cells, self.seed)
        coefficients, covariance = np.zeros(_TERMS), np.zeros((_TERMS, _TERMS))
        coefficients[columns] = ground.coefficients
        covariance[np.ix_(columns, columns)] = self.covariance(design, ground)
        if "scale" in shapes:
            bias = _dilution(design, ground)
            covariance[np.ix_(columns, columns)] += np.outer(bias, bias)
        return SurfaceFit(shapes, coefficients, covariance, ground)

    def plane_of(self, fit: SurfaceFit) -> HeightPlane:
        """As a result stores it."""
        order = 2 if "dome" in fit.shapes else 1 if "tilt" in fit.shapes else 0
        terms = (order + 1) * (order + 2) // 2
        surface = replace(self.basis, order=order, coefficients=fit.coefficients[:terms, None])
        datum = self.datum if "scale" in fit.shapes else 0.0
        return HeightPlane(surface, fit.covariance[:terms, :terms], float(fit.coefficients[SCALE]), datum)

    def covariance(self, design: np.ndarray, ground: StableFit) -> np.ndarray:
        """(terms, terms) of a fit with any `design` (n, terms) to these differences."""
        weight = ground.weight
        residuals = self.cells.means(ground.residuals[:, None], weight)[:, 0] / ground.give
        totals = self.cells.totals(weight)
        rows, places = self.cells.means(design, weight), self.cells.means(self.found.points, weight)
        return correlated_covariance(rows, totals[totals > 0] / totals.max(), residuals, places)


def columns_of(shapes: Iterable[SurfaceShape]) -> list[int]:
    """Of the design, with the offset's."""
    return sorted([0, *(column for shape in shapes for column in COLUMNS[shape])])


def _dilution(design: np.ndarray, ground: StableFit) -> np.ndarray:
    """(terms,): the largest bias from noise in the reference's heights, a false scale of its variance over theirs.

    The heights are the last column. Only the part of them that the other columns do not explain tells a scale.
    """
    others, heights = design[ground.stable, :-1], design[ground.stable, -1]
    explained = np.linalg.lstsq(others.T @ others, others.T @ heights)[0]
    relief = max(float(np.std(heights - others @ explained)), VERTICAL.least_spread)
    noise = spread_about_zero(ground.residuals[ground.stable])
    return np.append(-explained, 1) * (noise / relief) ** 2


def significant_shapes(fit: SurfaceFit) -> list[SurfaceShape]:
    """Those that pass Wald's test under the fit's covariance.

    On a lone mountain a dome and a scale can stand in for each other, and neither passes while both are fitted.
    So the weakest shape is set to zero first, and the others are tested again given that.
    """
    shapes, coefficients, covariance = list(fit.shapes), fit.coefficients, fit.covariance
    while shapes:
        chances = {shape: _chance(coefficients, covariance, COLUMNS[shape]) for shape in shapes}
        weakest = max(shapes, key=chances.__getitem__)
        if chances[weakest] < VERTICAL.false_alarm:
            break
        shapes.remove(weakest)
        columns = COLUMNS[weakest]
        gain = covariance[:, columns] @ np.linalg.pinv(covariance[np.ix_(columns, columns)])
        coefficients = coefficients - gain @ coefficients[columns]
        covariance = covariance - gain @ covariance[columns]
    return shapes


def _chance(coefficients: np.ndarray, covariance: np.ndarray, columns: list[int]) -> float:
    """That coefficients as large as these arise where the truth is zero."""
    values = coefficients[columns]
    return float(chdtrc(len(columns), max(values @ np.linalg.pinv(covariance[np.ix_(columns, columns)]) @ values, 0)))
