"""The figures of a registration's report. They have fixed margins, since a layout engine would draw each twice."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rae_core.imaging.noise import NoiseFit
from rae_core.model.records import RoundSummary
from rae_core.products.misplacement import Misplacement, Offsets, Profile
from rae_tasks.outputs.report import charts, maps
from rae_tasks.outputs.report.file_views import HeightDifference
from rae_tasks.outputs.report.point_views import PointView
from rae_tasks.outputs.report.views import PairView
from rae_tasks.outputs.result import Result, registration_of
from rae_tasks.outputs.stage_outputs import StageOutputs

_WIDTH, _DPI = 5.2, 120  # inches: so narrow that the lettering can still be read on a phone
_MAP_WIDTH, _MAP_HEIGHT = 4.5, 3.9  # inches, at most
_MOST_ARROWS = 600
_PROFILE_AXES = {"columns": "column of the reference", "rows": "row of the reference", "height": "height, m"}


def new_figure(width: float, height: float) -> Figure:
    """One that lays itself out. Sizes are in inches."""
    return Figure((width, height), dpi=90, layout="constrained")


def _figure(height: float) -> Figure:
    return Figure((_WIDTH, height), dpi=_DPI)


def _panel(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Axes at a place in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _map(view: PairView, below: float = 0.75) -> tuple[Figure, Axes]:
    """With so many inches `below` for a colour bar."""
    rows, cols = view.reference.shape
    height = float(np.clip(_MAP_WIDTH * rows / cols, 1.0, _MAP_HEIGHT))
    figure = _figure(below + 0.45 + height + 0.25)
    return figure, _panel(figure, 0.5, below + 0.45, _MAP_WIDTH, height)


def _bar(figure: Figure) -> Axes:
    return _panel(figure, 0.75, 0.47, _MAP_WIDTH - 0.5, 0.13)


def _chart(height: float) -> tuple[Figure, Axes]:
    figure = _figure(height)
    return figure, _panel(figure, 0.8, 0.5, 4.25, height - 0.7)


def accuracy_figure(outputs: StageOutputs, view: PairView, *, in_working_pixels: bool = False) -> Figure:
    """Contours of sigma and the inlying fragments, as in the paper's figure 5d."""
    assert outputs.accuracy.sigma_map is not None
    sigma, unit = outputs.accuracy.sigma_map, "reference pixels"
    if in_working_pixels:
        sigma, unit = sigma / outputs.prepared["reference"].frame.file_pixels(), "working pixels"
    figure, axes = _map(view)
    maps.draw_sigma(axes, _bar(figure), view, sigma, outputs.accuracy.step, unit)
    _draw_inliers(axes, outputs, "#d11")
    return figure


def motion_figure(outputs: StageOutputs, result: Result, view: PairView) -> Figure:
    """Where the datum was a choice, its tie points show it."""
    figure, axes = _map(view, below=1.15 if result.velocity else 0.75)
    maps.draw_motion(axes, _bar(figure), view, registration_of(result), result.velocity)
    if result.verification and result.verification.datum:
        _draw_inliers(axes, outputs, "#1a7f37")
    return figure


def _draw_inliers(axes: Axes, outputs: StageOutputs, colour: str) -> None:
    assert outputs.estimate.solution is not None
    inliers = outputs.estimate.matches.reference[outputs.estimate.solution.inlier]
    axes.scatter(inliers[:, 0], inliers[:, 1], s=min(10.0, 1500 / len(inliers)), c=colour, linewidths=0)


def difference_figure(difference: HeightDifference, view: PairView) -> Figure:
    figure, axes = _map(view)
    maps.draw_height_difference(axes, _bar(figure), view, difference.after)
    return figure


def points_figure(points: PointView) -> Figure:
    figure, axes = _map(points.view)
    points.draw(axes, _bar(figure))
    return figure


def histogram_figure(difference: HeightDifference) -> Figure:
    figure, axes = _chart(2.3)
    charts.draw_histogram(axes, difference)
    return figure


def residual_figure(outputs: StageOutputs, view: PairView) -> Figure:
    solution = outputs.estimate.solution
    assert solution is not None
    matches = outputs.estimate.matches[:_MOST_ARROWS]  # the first fragments are spread evenly
    residuals = matches.reference - solution.fit.model.predict(matches.template, matches.height)
    if outputs.field:
        residuals -= outputs.field.field.at(matches.template)
    figure, axes = _map(view, below=0.05)
    maps.draw_residuals(axes, view, matches.reference, residuals, solution.inlier[:_MOST_ARROWS])
    return figure


def scatter_figure(offsets: Offsets, misplacement: Misplacement) -> Figure:
    figure = _figure(2.65)
    before, after = _panel(figure, 0.68, 0.5, 1.87, 1.87), _panel(figure, 3.25, 0.5, 1.87, 1.87)
    charts.draw_scatter(before, offsets.before, misplacement.before)
    charts.draw_scatter(after, offsets.after, misplacement.after)
    before.set(title="Before", ylabel="down, px")
    after.set(title="After")
    return figure


def profile_figure(name: str, profile: Profile) -> Figure:
    figure = _figure(3.2)
    before, after = _panel(figure, 0.8, 1.75, 4.25, 1.15), _panel(figure, 0.8, 0.5, 4.25, 1.15)
    charts.draw_profile(before, profile, after=False)
    charts.draw_profile(after, profile, after=True)
    before.set_xticks([])
    before.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, frameon=False)
    after.set_xlabel(_PROFILE_AXES[name])
    return figure


def draw_convergence(axes: Axes, history: Sequence[RoundSummary], max_shift: float, label: str | None = None) -> None:
    """Mean sigma against candidates processed, as in the paper's figure 6; d_max0 / 3 until a solution."""
    processed = [1, *(max(row.processed, 1) for row in history)]
    sigmas = [max_shift / 3, *(row.sigma or max_shift / 3 for row in history)]
    axes.loglog(processed, sigmas, "o-", drawstyle="steps-post", markersize=3, label=label)
    axes.set(xlabel="candidates processed", ylabel="mean sigma, working pixels")
    axes.grid(alpha=0.3)


def fragments_figure(best: Sequence[tuple[PairView, float]]) -> Figure:
    """The fragments with the lowest bound, as in the paper's figure 8."""
    figure = new_figure(6.4, 3.0)
    panels = figure.subplots(2, len(best), squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    for (upper, lower), (view, bound) in zip(panels.T, best, strict=True):
        upper.imshow(view.reference, cmap="gray", interpolation="nearest")
        lower.imshow(view.after, cmap="gray", interpolation="nearest")
        upper.set_title(f"bound {bound:.3f}", fontsize=9)
    panels[0, 0].set_ylabel("reference")
    panels[1, 0].set_ylabel("template")
    return figure


def noise_figure(fit: NoiseFit, level: float) -> Figure:
    """An image's noise against its pixel values, of which `level` is typical."""
    figure, axes = _chart(2.2)
    samples = np.reshape(fit.samples, (-1, 2))
    ends = [*samples[:, 0], 0.8 * level, 1.2 * level + 1e-9]
    intensity = np.linspace(min(ends), max(ends))
    axes.plot(intensity, np.sqrt(fit.model.variance(intensity)), label="fitted" if fit.estimated else "stated")
    if len(samples):
        axes.plot(samples[:, 0], np.sqrt(samples[:, 1]), "o", label="flattest blocks")
    axes.set(xlabel="pixel value", ylabel="standard deviation", ylim=(0, None))
    axes.locator_params(nbins=4)
    axes.legend(loc="lower right")
    return figure
