"""Warnings of structure that a correction leaves in the height differences."""

import numpy as np

from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.record import SurfaceShape
from rae_core.stages.vertical.stable import spread_about_zero
from rae_core.stages.vertical.surface import COLUMNS, SurfaceFit, SurfaceProblem

_NAMES: dict[SurfaceShape, str] = {"tilt": "a tilt", "dome": "a dome or a bowl", "scale": "a scale of heights"}


def structure_warning(
    problem: SurfaceProblem, fit: SurfaceFit, full: SurfaceFit, present: list[SurfaceShape]
) -> str | None:
    """What the `fit` leaves. `full` has every shape, of which those `present` are significant."""
    return _shapes_left(problem, full, [each for each in present if each not in fit.shapes]) or _patches(problem, fit)


def _shapes_left(problem: SurfaceProblem, full: SurfaceFit, left: list[SurfaceShape]) -> str | None:
    """Shapes that are large beside the rest of the differences. In good DEMs even tiny ones are significant."""
    stable = full.ground.stable
    rest = spread_about_zero(full.ground.residuals[stable])
    sizes = {
        shape: float(np.std(problem.design[stable][:, COLUMNS[shape]] @ full.coefficients[COLUMNS[shape]]))
        for shape in left
    }
    visible = [shape for shape in left if sizes[shape] > VERTICAL.visible_shape * rest]
    if not visible:
        return None
    listed = " and ".join(f"{_NAMES[shape]} ({sizes[shape]:.2g} m RMS)" for shape in visible)
    mode = "tilt" if visible == ["tilt"] else "surface"
    return (
        f"The height differences still hold {listed}, beside {rest:.2g} m of other error. "
        f"--vertical {mode} removes that."
    )


def _patches(problem: SurfaceProblem, fit: SurfaceFit) -> str | None:
    """Any other structure: cells whose medians stand out from the scatter within cells."""
    residuals = fit.ground.residuals
    if len(residuals) < 2 * VERTICAL.smallest_cell * len(problem.cells.places):  # points, too few in a cell to scatter
        return None
    levels = problem.cells.medians(residuals)[problem.cells.label]
    scatter = spread_about_zero(residuals - levels)
    outstanding = np.abs(levels) > VERTICAL.visible_patch * scatter
    if outstanding.mean() <= VERTICAL.patchy_share:
        return None
    return (
        f"The height differences are not noise alone: {outstanding.mean():.0%} of the ground lies in patches that "
        f"differ by typically {np.median(np.abs(levels[outstanding])):.3g} m, beside a scatter of {scatter:.2g} m. "
        "That is real change, or an error such as stripes or a seam. Look at the differences, and name the ground "
        "that did not change with --stable."
    )
