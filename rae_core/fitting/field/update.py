"""The field that best explains what a pass has measured in cells of 8 pixels."""

from dataclasses import replace

import numpy as np

from rae_core.fitting.field.constants import FIELD
from rae_core.fitting.field.jitter import fit_lines
from rae_core.fitting.field.kriging import Posterior, krige
from rae_core.imaging.filters import gaussian, local_mean, tent
from rae_core.matching.measurements import CELL, Measurements, in_basis, solved, times
from rae_core.matching.overlay import Overlay
from rae_core.model.circular_error import per_axis
from rae_core.model.field import Field, FieldEstimate
from rae_core.model.variances import Variances
from rae_core.util.robust import ramp


def fit_cells(overlay: Overlay, measured: Measurements) -> FieldEstimate:
    """The new estimate, from what was `measured` around that of the overlay, at its level."""
    present = overlay.estimate.on_cells(overlay.spacing, measured.overlap.shape)
    to_level = np.linalg.inv(overlay.to_working())
    equations = in_basis(measured.cells, to_level)
    lines, jitter_error = present.field.lines, np.zeros(1)
    if overlay.factor == 1 and measured.strips.any():
        lines, jitter_error = _refitted_lines(in_basis(measured.strips, to_level), lines, equations)
    # What only a coarser search could match must not be lost.
    confirmed = np.maximum(measured.confirmed, present.confirmed) if measured.is_search else measured.confirmed
    aperture = measured.aperture if present.aperture is None else present.aperture
    present = replace(present, overlap=measured.overlap, confirmed=confirmed, aperture=aperture)
    weight = (equations[0] + equations[2]) / 2
    if np.count_nonzero(weight) < FIELD.fewest_cells:
        return present

    # The equations are for a step. Kriging needs them for the whole displacement, less that of each piece.
    equations[3:] += times(equations[:3], np.moveaxis(present.field.displacement, -1, 0).astype(float))
    offsets = _piece_means(equations, present.pieces)
    equations[3:] -= times(equations[:3], offsets)
    axes = _principal_axes(local_mean(solved(equations), weight / weight.mean(), tent(3)), weight)
    posterior = krige(in_basis(equations, axes), 1.0 if measured.is_search else None)

    mean, variances = _beyond_false_displacement(posterior, axes)
    # Along an edge, the ground may have moved as the rest has. The mean distance gives that variance robustly.
    typical = np.pi / 2 * np.average(np.sqrt(per_axis(mean**2)), weights=measured.overlap + 1e-9) ** 2
    along_edge = 0 if aperture is None else aperture * typical
    variances += Variances.of(seams=present.seams, jitter_error=jitter_error, aperture=along_edge)
    variances = variances.each(lambda layer: layer.astype(np.float32))
    displacement = np.moveaxis(mean + offsets, 0, -1).astype(np.float32)
    field = Field(overlay.spacing, displacement, np.zeros(weight.shape, np.float32) + variances.total, lines)
    return replace(present, field=field, information=(weight / posterior.noise).astype(np.float32), variances=variances)


def _beyond_false_displacement(posterior: Posterior, axes: np.ndarray) -> tuple[np.ndarray, Variances]:
    """The posterior's mean (2, rows, cols) along the image's axes, and its variances.

    Where the mean stays near the size of false displacement, it is suppressed and counted as error.
    """
    mean, everywhere = np.tensordot(axes, posterior.mean, 1), np.ones(posterior.mean.shape[1:])
    size = np.hypot(*local_mean(mean, everywhere, tent(2))) / (posterior.error + FIELD.least_motion)
    largest_nearby = local_mean(size.clip(0.01, 100) ** 8, everywhere, gaussian(3.5)) ** (1 / 8)  # a smooth maximum
    kept, variance = ramp(largest_nearby, FIELD.kept_sizes), per_axis(posterior.variance)
    suppressed = np.mean((mean * (1 - kept)) ** 2, axis=0)
    return mean * kept, Variances.of(
        kriging=variance * kept, rigid_kriging=variance * (1 - kept), suppressed_field=suppressed
    )


def _refitted_lines(strips: np.ndarray, lines: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """New line shifts (rows, 2), and their variance for each row of cells (cell rows, 1).

    What they explain is taken out of the equations of the `cells`, in place.
    """
    rows = strips[:, : len(lines)]
    rows[3:] += times(rows[:3], lines.T[:, :, None])
    fitted, variance = fit_lines(rows)
    by_row = np.pad(np.column_stack([fitted - lines, variance]), ((0, strips.shape[1] - len(lines)), (0, 0)), "edge")
    by_cell = by_row.reshape(-1, CELL, 3).mean(axis=1).T[:, :, None]
    cells[3:] -= times(cells[:3], by_cell[:2])
    return fitted, by_cell[2]


def _piece_means(equations: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """(2, rows, cols): the weighted mean displacement of each cell's piece; zero without a mosaic."""
    if not pieces.any():
        return np.zeros((2, *pieces.shape))
    return solved(np.array([np.bincount(pieces.ravel(), term.ravel()) for term in equations]))[:, pieces]


def _principal_axes(displacement: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(2, 2) whose columns are those of a displacement (2, rows, cols) less its affine part.

    Relief and landslides move the ground along one direction. Across it the field then fits as rigid.
    """
    rows, cols = np.nonzero(weight)
    root = np.sqrt(np.minimum(weight[rows, cols], np.median(weight[rows, cols])))[:, None]
    design, values = np.column_stack([rows, cols, np.ones(len(rows))]) * root, displacement[:, rows, cols].T * root
    rest = values - design @ np.linalg.lstsq(design, values)[0]
    return np.linalg.eigh(rest.T @ rest)[1]
