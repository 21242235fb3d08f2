"""The figure of `Result.plot`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation
from numpy.lib.recfunctions import structured_to_unstructured

from rae_core.errors import InputError, RefusedError
from rae_core.geometry.grid import Shape, inside, mesh
from rae_core.products.registration import Registration
from rae_core.raster.read.source import Source
from rae_tasks.outputs.arrays.maps import point_differences
from rae_tasks.outputs.held import registration_of
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.outputs.report import charts, maps
from rae_tasks.outputs.report.file_views import height_difference, view_of_files, whole_file
from rae_tasks.outputs.report.point_views import PointView
from rae_tasks.outputs.report.views import checkerboard
from rae_tasks.outputs.verdict import leading_picture
from rae_tasks.planning.options import shown

_SIGMA_SAMPLES = 200  # along the longer side


@dataclass(frozen=True)
class _Panel:
    """`draw` takes its axes, and then those of a colour bar if it `has_bar`."""

    title: str
    draw: Callable[..., None]
    has_bar: bool = False


def plot(result: ResultRecord, reference: Source | None, template: Source | None, ax: Any = None) -> Figure:
    """The picture that leads the report, and the map of sigma. An image that is not at hand is left out."""
    if result.registered:
        panels, (rows, cols) = _panels(result, reference, template)
    else:
        panels, (rows, cols) = _refusal(result, {"reference": reference, "template": template}), (1, 1)
    if ax is None:
        figure, given = _new_figure(len(panels), rows / cols, any(panel.has_bar for panel in panels))
        if not result.registered:
            figure.suptitle("Refused" + (f": {result.diagnostics.cause}" if result.diagnostics.cause else ""))
    else:
        given = _checked(ax)
        if len(given) == 1 and result.registered and not panels[0].has_bar:
            panels = panels[1:]  # of the two checkerboards, the one after the correction
    for axes, panel in zip(given, panels, strict=False):
        axes.set_title(panel.title)
        panel.draw(axes, *[_bar_below(axes)] if panel.has_bar else [])
    root = given[0].get_figure(root=True)
    assert root is not None
    return root


def _new_figure(count: int, aspect: float, has_bars: bool) -> tuple[Figure, list[Axes]]:
    """With margins in inches, since a layout engine misplaces the bars of maps that keep their aspect."""
    below, above = 1.7 if has_bars else 0.6, 0.7
    width, height = 4.5 * count, below + 3.7 * float(np.clip(aspect, 0.4, 1.3)) + above
    margins = {"left": 0.7 / width, "right": 1 - 0.1 / width, "bottom": below / height, "top": 1 - above / height}
    figure, axes = pyplot.subplots(1, count, squeeze=False, figsize=(width, height), gridspec_kw=margins)
    return figure, list(axes[0])


def _checked(ax: Any) -> list[Axes]:
    given = list(np.ravel(np.array(ax, object)))
    if not given or not all(isinstance(each, Axes) for each in given):
        raise InputError(f"`ax` cannot be {shown(ax)}. Give matplotlib's Axes, or a list of them.")
    return given


def _bar_below(axes: Axes) -> Axes:
    """At a fixed distance from the map, which leaves room for its labels and for a second scale above the bar."""
    below = ScaledTranslation(0, -1.15, axes.figure.dpi_scale_trans)
    return axes.inset_axes((0.05, 0, 0.9, 0.04), transform=axes.transAxes + below)


def _panels(result: ResultRecord, reference: Source | None, template: Source | None) -> tuple[list[_Panel], Shape]:
    """With the shape of their maps."""
    registration, leading = registration_of(result), leading_picture(result)
    if result.against_points:
        table = structured_to_unstructured(point_differences(result))
        table[:, :2] = registration.working_of(table[:, :2])
        points = PointView.of(registration.geometry.template, template, table)
        histogram = _Panel("Its histogram", partial(charts.draw_histogram, difference=points.difference))
        return [_Panel("Height difference", points.draw, True), histogram], points.view.reference.shape
    view = view_of_files(result, reference, template)
    assert view.after is not None
    if leading == "motion":
        motion = partial(maps.draw_motion, view=view, registration=registration, velocity=result.velocity)
        panels = [_Panel("Motion, where it was measured", motion, True)]
    elif leading == "heights" and reference and template:
        difference = height_difference(result, reference, template, view)
        panels = [
            _Panel(
                "Height difference", partial(maps.draw_height_difference, view=view, difference=difference.after), True
            ),
            _Panel("Its histogram", partial(charts.draw_histogram, difference=difference)),
        ]
    else:
        panels = [
            _Panel(
                f"Checkerboard, {when}",
                partial(maps.draw_picture, view=view, picture=checkerboard(view.reference, own)),
            )
            for when, own in (("before", view.before), ("after", view.after))
        ]
    sigma, step = _sigma(registration)
    return [
        *panels,
        _Panel("Sigma", partial(maps.draw_sigma, view=view, sigma=sigma, step=step), True),
    ], view.reference.shape


def _sigma(registration: Registration) -> tuple[np.ndarray, int]:
    """On the reference's working grid, at every so many pixels."""
    geometry = registration.geometry
    step = max(max(geometry.reference.grid.shape) // _SIGMA_SAMPLES, 1)
    rows, cols = (np.arange(0, side, step) + 0.5 for side in geometry.reference.grid.shape)
    points = registration.transform.inverse(mesh(cols, rows))
    shared = inside(points, geometry.template.grid.shape)
    sigma = np.full(shared.shape, np.nan)
    sigma[shared] = registration.sigma(geometry.template.to_file(points[shared], registration.dem))
    return sigma, step


def _refusal(result: ResultRecord, sources: dict[str, Source | None]) -> list[_Panel]:
    def draw(axes: Axes, role: str, source: Source) -> None:
        rows, cols = source.shape
        axes.imshow(whole_file(source, result.inputs[role].kind), cmap="gray", extent=(0, cols, rows, 0))
        axes.set(xlabel="column", ylabel="row", facecolor=maps.NO_DATA)

    panels = [
        _Panel(role.capitalize(), partial(draw, role=role, source=each)) for role, each in sources.items() if each
    ]
    if not panels:
        raise RefusedError(
            f"It was refused, and its images are not at hand, so there is nothing to plot. {result.reason}"
        )
    return panels
