"""A dense displacement on top of the polynomial model, and the transform that they make together."""

import dataclasses
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rae_core.geometry.grid import Shape, mesh
from rae_core.geometry.interpolation import bilinear, bilinear_on_mesh
from rae_core.geometry.polynomial import solve_2x2
from rae_core.model.transform import Transform
from rae_core.model.variances import Variances

_NEWTON_STEPS = 40
_LEAST_DAMPING = 1 / 32  # a point whose steps overshoot so often has no inverse
_FOLDED = 0.05  # of the base's Jacobian determinant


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

    @cached_property
    def stepped(self) -> bool:
        """Whether u changes by more than a cell's width between two cells."""
        return any(np.abs(np.diff(self.displacement, axis=axis)).max(initial=0) > self.spacing for axis in (0, 1))

    def nodes(self) -> np.ndarray:
        """(rows, cols, 2): the centres of the cells."""
        return (mesh(*map(np.arange, self.variance.shape[::-1])) + 0.5) * self.spacing

    def sample(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """`values` (rows, cols, ...) of the cells, at points (..., 2)."""
        return bilinear(values, points / self.spacing - 0.5)

    def on_mesh(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The same, and faster, at the points (rows, cols, 2) of a `mesh`."""
        return bilinear_on_mesh(values, points[0, :, 0] / self.spacing - 0.5, points[:, 0, 1] / self.spacing - 0.5)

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

    def at_mesh(self, points: np.ndarray) -> np.ndarray:
        """The same, and faster, at the points (rows, cols, 2) of a `mesh`."""
        if self.rigid:
            return np.zeros(points.shape)
        smooth = self.on_mesh(self.displacement, points)
        return smooth + bilinear(self.lines[:, None], points[:, :1] - 0.5) if self.lines.any() else smooth

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        """(..., 2, 2): the derivative of u_i by x_j, over half a pixel."""
        return np.stack([2 * (self.at(points + step) - self.at(points - step)) for step in np.eye(2) / 4], axis=-1)


@dataclass(frozen=True)
class FieldEstimate:
    """A field, and the evidence for it. The arrays are (rows, cols), over the field's cells.

    `information` is the weight of a cell's measurement, in px⁻². `overlap` is the share of it that both images
    cover, and `confirmed` runs from 0 to 1 as its own pixels, once aligned, correlate beyond chance.
    A mosaic has several `pieces`, numbered from 0, and `seams` is the variance from not knowing which a cell is in.
    `aperture` runs from 0 to 1 as the widest search could slide along an edge, which confirms one component only.
    `variances` holds the terms of the field's variance. Its maps span the same ground, in cells that may be larger.
    """

    field: Field
    information: np.ndarray
    overlap: np.ndarray
    confirmed: np.ndarray
    pieces: np.ndarray
    seams: np.ndarray
    variances: Variances = dataclasses.field(default_factory=Variances)
    aperture: np.ndarray | None = None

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

    def on_cells(self, spacing: int, shape: Shape, origin: tuple[int, int] = (0, 0)) -> "FieldEstimate":
        """The same on a `shape` of other cells, which begin at the (col, row) `origin`. Seams stay sharp."""
        field = self.field
        if (spacing, shape, origin) == (field.spacing, field.variance.shape, (0, 0)):
            return self
        nodes = (mesh(*map(np.arange, shape[::-1])) + 0.5) * spacing + origin

        def resampled(layer: np.ndarray) -> np.ndarray:
            return field.on_mesh(layer, nodes).astype(np.float32)

        pieces = field.nearest(self.pieces, nodes)
        displacement = field.nearest(field.displacement, nodes) if pieces.any() else resampled(field.displacement)
        lines = field.lines[origin[1] : origin[1] + spacing * shape[0]]
        moved = Field(spacing, displacement, resampled(field.variance), lines)
        information, overlap, confirmed, seams = map(
            resampled, (self.information, self.overlap, self.confirmed, self.seams)
        )
        variances = self.variances_at(nodes).each(np.float32)
        aperture = None if self.aperture is None else resampled(self.aperture)
        return FieldEstimate(moved, information, overlap, confirmed, pieces, seams, variances, aperture)

    def variances_at(self, points: np.ndarray) -> Variances:
        """The terms (...,) of the field's variance at template points (..., 2), shared out as in their cells."""
        cells = np.divide(self.variances.layers.shape[-2:], self.field.variance.shape) if self.variances.names else 1
        shares = self.variances.each(lambda layer: self.field.nearest(layer, points * np.flip(cells)))
        return shares.scaled_to(self.field.sample(self.field.variance, points))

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
        """Solves x = base⁻¹(y − u(x)) by Newton's method, in steps that shrink wherever they overshoot.

        Beside a step, the template may show a place twice or not at all. The nearest miss then stands for it.
        """
        targets = points.reshape(-1, 2)
        found = self.base.inverse(targets - self._first_guess(self.base.inverse(targets)))
        active = np.flatnonzero(np.isfinite(found[:, 0]))
        trial, miss = found[active], np.full(len(found), np.inf)
        damping, last = np.ones(len(active)), miss[active]
        for _ in range(_NEWTON_STEPS):
            gap = self.base.inverse(targets[active] - self.field.at(trial)) - trial
            size = np.hypot(*gap.T)
            closer = size < miss[active]
            found[active[closer]], miss[active[closer]] = trial[closer], size[closer]
            damping = np.where(size < last, damping, damping / 2)
            going = (size > 1e-3) & (damping > _LEAST_DAMPING)
            active, trial, gap, damping, last = (each[going] for each in (active, trial, gap, damping, size))
            if not len(active):
                break
            trial = trial + damping[:, None] * self._newton_step(trial, gap)
        return found.reshape(points.shape)

    def _newton_step(self, points: np.ndarray, gap: np.ndarray) -> np.ndarray:
        rigid = self.base.jacobian(points)
        jacobian = rigid + self.field.jacobian(points)
        folded = np.linalg.det(jacobian) / np.linalg.det(rigid) < _FOLDED
        jacobian[folded] = rigid[folded]
        return solve_2x2(jacobian, np.einsum("nij,nj->ni", rigid, gap))

    def _first_guess(self, points: np.ndarray) -> np.ndarray:
        """u (n, 2) of the ground that lands where the base alone takes these template points (n, 2)."""
        return (
            self.field.nearest(self._arrivals, np.nan_to_num(points)) if self.field.stepped else self.field.at(points)
        )

    @cached_property
    def _arrivals(self) -> np.ndarray:
        """(rows, cols, 2): for each cell, the displacement of the surest cell that moves onto it, or else its own."""
        field = self.field
        rows, cols = field.variance.shape
        to_cells = np.linalg.inv(self.base.jacobian(np.array([cols, rows]) * field.spacing / 2)) / field.spacing
        source = np.argsort(-field.variance, axis=None, kind="stable")  # the surest is written last
        moves = field.displacement.reshape(-1, 2)[source]
        across, down = np.rint(moves @ to_cells.T.astype(moves.dtype)).astype(np.int32).T
        row, col = source // cols + down, source % cols + across
        within = (row >= 0) & (row < rows) & (col >= 0) & (col < cols)
        arrivals = field.displacement.copy()
        arrivals[row[within], col[within]] = moves[within]
        return arrivals

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        return self.base.jacobian(points) + self.field.jacobian(points)

    def variance(self, points: np.ndarray) -> np.ndarray:
        return self.base.variance(points) + self.field.sample(self.field.variance, points)
