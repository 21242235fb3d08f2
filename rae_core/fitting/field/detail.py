"""The final field: the present one, with the cells of 2 pixels that were followed, and with all of its variances."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rae_core.fitting.field.constants import FIELD
from rae_core.geometry.interpolation import bilinear_on_mesh
from rae_core.imaging.filters import local_mean, smoothed, tent
from rae_core.imaging.image import decimate
from rae_core.matching.fine.matcher import FineMeasurements
from rae_core.matching.fine.sums import FINE_CELL
from rae_core.matching.measurements import CELL
from rae_core.matching.overlay import Overlay
from rae_core.model.calibration import Calibration
from rae_core.model.field import Field, FieldEstimate

_BLOCK = CELL // FINE_CELL  # small cells along the side of a large one


def fit_detail(overlay: Overlay, measured: FineMeasurements, calibration: Calibration) -> FieldEstimate:
    """It keeps the larger cells of the present field, unless some ground was followed in small ones."""
    variance, bound, matched, followed = measured.evidence
    present = overlay.estimate.on_cells(overlay.spacing, measured.variances.layers.shape[1:])
    spacing = FINE_CELL * overlay.factor

    def on_small_cells(values: np.ndarray) -> np.ndarray:
        rows, cols = ((np.arange(side) + 0.5) * spacing / present.field.spacing - 0.5 for side in matched.shape)
        return bilinear_on_mesh(values, cols.astype(np.float32), rows.astype(np.float32)).astype(np.float32, copy=False)

    standing = 1 - decimate(followed, _BLOCK)
    # Where texture of its own matches, a place no longer depends on the survey's straight edges.
    inherited = present.variances.weighted({"aperture": 1 - measured.confirmed}).weighted(calibration.weights)
    variance = variance + (1 - followed) * on_small_cells(np.zeros_like(present.overlap) + inherited.total)
    variances = inherited.each(lambda layer: layer * standing) + measured.variances

    displacement, confirmed = measured.displacement, matched * np.maximum(on_small_cells(present.confirmed), followed)
    if followed.any() or not present.field.rigid:
        displacement = displacement + [on_small_cells(present.field.displacement[..., axis]) for axis in (0, 1)]
        lines = present.field.lines.take(np.arange(len(matched)) * spacing + spacing // 2, axis=0, mode="clip")
        beyond_step = np.hypot(*measured.displacement) > overlay.factor
        ripple = np.minimum(bound, (FIELD.most_ripple * overlay.factor) ** 2) * (1 - followed)
        for name, term in _from_surroundings(displacement, lines, beyond_step, confirmed, ripple):
            term *= np.float32(calibration.weight(name))
            variance += term
            variances = variances.add(name, decimate(term, _BLOCK))

    if not followed.any():
        field = replace(present.field, variance=decimate(variance, _BLOCK))
        return replace(present, field=field, confirmed=decimate(confirmed, _BLOCK), variances=variances)
    information, overlap, pieces, seams = (
        layer.repeat(_BLOCK, 0).repeat(_BLOCK, 1)
        for layer in (present.information, present.overlap, present.pieces, present.seams)
    )
    field = Field(spacing, np.stack(tuple(displacement), axis=-1), variance, present.field.lines)
    return FieldEstimate(field, information, overlap, confirmed, pieces, seams, variances)


def _from_surroundings(
    displacement: np.ndarray, lines: np.ndarray, beyond_step: np.ndarray, matched: np.ndarray, ripple: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """The terms (rows, cols) that a cell owes to the `displacement` (2, rows, cols) around it, one at a time.

    So a cloud over rigid ground costs nothing, and the unmatched part of a glacier as much as the rest has moved.
    """
    everywhere, unmatched = np.ones_like(matched), 1 - matched
    if beyond_step.any():
        across_step = _mean_square_difference(displacement, everywhere, FIELD.step_radius)
        yield "steps", across_step * np.minimum(4 * smoothed(beyond_step, tent(FIELD.step_radius)), 1)
        yield "slopes", across_step * np.minimum(smoothed(beyond_step, tent(FIELD.far_radius)) / FIELD.stepped_share, 1)
    yield "unmatched", unmatched * _mean_square_difference(displacement, everywhere, FIELD.near_radius)
    depth = smoothed(unmatched, tent(FIELD.near_radius)) ** 2
    yield "gaps", unmatched * depth * _mean_square_difference(displacement, matched, FIELD.far_radius)
    with_lines = displacement + lines.T[:, :, None].astype(np.float32)
    yield "ripples", np.minimum(ripple, _mean_square_difference(with_lines, everywhere, 2 * FIELD.near_radius))


def _mean_square_difference(displacement: np.ndarray, weight: np.ndarray, radius: int) -> np.ndarray:
    """(rows, cols), per axis: between each cell's displacement and those of the cells around."""
    across, down = displacement
    square = across**2 + down**2
    mean_across, mean_down, mean_square = local_mean(np.array([across, down, square]), weight, tent(radius))
    return np.maximum(mean_square - 2 * (across * mean_across + down * mean_down) + square, 0) / 2
