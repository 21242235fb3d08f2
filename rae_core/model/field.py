"""A dense displacement on top of the polynomial model, and the transform that they make together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rae_core.geometry.grid import Shape, mesh
from rae_core.geometry.interpolation import bilinear
from rae_core.geometry.polynomial import solve_2x2
from rae_core.model.transform import Transform

_NEWTON_STEPS = 40


@dataclass(frozen=True)
class Field:
    """u(x): what is added to the model's prediction at template working point x, in reference working pixels.

    `displacement` (rows, cols, 2) holds it at the centres of square cells, `spacing` pixels wide, and is bilinear
    between them. `lines` (template rows, 2) adds one shift for each row of pixels. `variance` (rows, cols) is
    that of u along one axis.
    """

    spacing: int
    displacement: np.ndarray
    variance: np.ndarray
    lines: np.ndarray

    @classmethod
    def zero(cls, shape: Shape, spacing: int) -> "Field":
        """For a template of `shape`."""
        cells = -(-shape[0] // spacing), -(-shape[1] // spacing)
        return cls(spacing, np.zeros((*cells, 2), np.float32), np.zeros(cells, np.float32), np.zeros((shape[0], 2)))

    @cached_property
    def rigid(self) -> bool:
        """Whether u is zero everywhere."""
        return not (self.displacement.any() or self.lines.any())

    def nodes(self) -> np.ndarray:
        """(rows, cols, 2): the centres of the cells."""
        return (mesh(*map(np.arange, self.variance.shape[::-1])) + 0.5) * self.spacing

    def sample(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """`values` (rows, cols, ...) of the cells, at points (..., 2)."""
        return bilinear(values, points / self.spacing - 0.5)

    def nearest(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The same without interpolation."""
        cells = np.clip(points // self.spacing, 0, np.array(values.shape[1::-1]) - 1).astype(int)
        return values[cells[..., 1], cells[..., 0]]

    def at(self, points: np.ndarray) -> np.ndarray:
        """u (..., 2) at points (..., 2)."""
        if self.rigid:
            return np.zeros(points.shape)
        smooth = self.sample(self.displacement, points)
        return smooth + bilinear(self.lines[:, None], points - 0.5) if self.lines.any() else smooth

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        """(..., 2, 2): the derivative of u_i by x_j, over half a pixel."""
        return np.stack([2 * (self.at(points + step) - self.at(points - step)) for step in np.eye(2) / 4], axis=-1)


@dataclass(frozen=True)
class FieldEstimate:
    """A field, and the evidence for it. The arrays are (rows, cols), over the field's cells.

    `information` is the weight of a cell's measurement, in px⁻². `overlap` is the share of it that both images
    cover, and `confirmed` runs from 0 to 1 as the images, once aligned, correlate there beyond chance.
    A mosaic has several `pieces`, numbered from 0, and `seams` is the variance from not knowing which a cell is in.
    """

    field: Field
    information: np.ndarray
    overlap: np.ndarray
    confirmed: np.ndarray
    pieces: np.ndarray
    seams: np.ndarray

    @classmethod
    def zero(cls, shape: Shape, spacing: int) -> "FieldEstimate":
        field = Field.zero(shape, spacing)
        return cls(
            field, field.variance, field.variance, field.variance, field.variance.astype(np.uint8), field.variance
        )

    @property
    def confirmed_share(self) -> float:
        """Of the overlap."""
        return float((self.confirmed * self.overlap).sum() / (self.overlap.sum() + 1e-9))

    def plus(self, displacement: np.ndarray) -> "FieldEstimate":
        """With a `displacement` (rows, cols, 2) added at the nodes, as when the model under it changes."""
        return replace(self, field=replace(self.field, displacement=self.field.displacement + displacement))


@dataclass(frozen=True)
class FieldTransform:
    """y = base(x) + u(x). The variances of the two add."""

    base: Transform
    field: Field

    def forward(self, points: np.ndarray) -> np.ndarray:
        return self.base.forward(points) + self.field.at(points)

    def inverse(self, points: np.ndarray) -> np.ndarray:
        """Solves x = base⁻¹(y − u(x)) by Newton's method, in steps that shrink wherever they overshoot."""
        targets = points.reshape(-1, 2)
        found = self.base.inverse(targets - self.field.at(self.base.inverse(targets)))
        active = np.flatnonzero(np.isfinite(found[:, 0]))
        damping, last = np.ones(len(active)), np.full(len(active), np.inf)
        for _ in range(_NEWTON_STEPS):
            gap = self.base.inverse(targets[active] - self.field.at(found[active])) - found[active]
            size = np.hypot(*gap.T)
            far = size > 1e-3
            active, gap, damping, last = active[far], gap[far], (damping / (1 + (size >= last)))[far], size[far]
            if not len(active):
                break
            rigid = self.base.jacobian(found[active])
            step = solve_2x2(rigid + self.field.jacobian(found[active]), np.einsum("nij,nj->ni", rigid, gap))
            found[active] += damping[:, None] * step
        return found.reshape(points.shape)

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        return self.base.jacobian(points) + self.field.jacobian(points)

    def variance(self, points: np.ndarray) -> np.ndarray:
        return self.base.variance(points) + self.field.sample(self.field.variance, points)
