"""The figure of `Result.plot`."""

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from rae_core.errors import RefusedError
from rae_core.geometry.grid import inside, mesh
from rae_core.products.registration import Registration
from rae_core.raster.read.source import Source
from rae_tasks.outputs.held import registration_of
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.outputs.report import charts, maps
from rae_tasks.outputs.report.file_views import height_difference, view_of_files, whole_file
from rae_tasks.outputs.report.views import checkerboard
from rae_tasks.outputs.verdict import leading_picture

_SIGMA_SAMPLES = 200  # along the longer side


def plot(result: ResultRecord, reference: Source | None, template: Source | None) -> Figure:
    """The picture that leads the report, and the map of sigma. An image that is not at hand is left out."""
    if not result.registered:
        return _refusal(result, {"reference": reference, "template": template})
    registration, view = registration_of(result), view_of_files(result, reference, template)
    assert view.after is not None
    leading = leading_picture(result)
    rows, cols = view.reference.shape
    count = 2 if leading == "motion" else 3
    figure = pyplot.figure(
        figsize=(4.4 * count, 1.5 + 3.9 * float(np.clip(rows / cols, 0.4, 1.3))), layout="constrained"
    )
    panels, bars = figure.subplots(2, count, height_ratios=[25, 1])
    if leading == "motion":
        maps.draw_motion(panels[0], bars[0], view, registration, result.velocity)
        titles = ["Motion, where it was measured"]
    elif leading == "heights" and reference and template:
        difference = height_difference(result, reference, template, view)
        maps.draw_height_difference(panels[0], bars[0], view, difference.after)
        charts.draw_histogram(panels[1], difference)
        bars[1].remove()
        titles = ["Height difference", "Its histogram"]
    else:
        for axes, bar, picture in zip(panels, bars, (view.before, view.after), strict=False):
            maps.draw_picture(axes, view, checkerboard(view.reference, picture))
            bar.remove()
        titles = ["Checkerboard, before", "Checkerboard, after"]
    maps.draw_sigma(panels[-1], bars[-1], view, *_sigma(registration))
    for axes, title in zip(panels, [*titles, "Sigma"], strict=True):
        axes.set_title(title)
    return figure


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


def _refusal(result: ResultRecord, sources: dict[str, Source | None]) -> Figure:
    present = {role: source for role, source in sources.items() if source}
    if not present:
        raise RefusedError(
            f"It was refused, and its images are not at hand, so there is nothing to plot. {result.reason}"
        )
    figure = pyplot.figure(figsize=(4.4 * len(present), 4.6), layout="constrained")
    figure.suptitle("Refused" + (f": {result.diagnostics.cause}" if result.diagnostics.cause else ""))
    for axes, (role, source) in zip(figure.subplots(1, len(present), squeeze=False)[0], present.items(), strict=True):
        rows, cols = source.shape
        axes.imshow(whole_file(source, result.inputs[role].kind), cmap="gray", extent=(0, cols, rows, 0))
        axes.set(title=role.capitalize(), xlabel="column", ylabel="row", facecolor=maps.NO_DATA)
    return figure
