"""The figures of a registration. Each draws into axes, so that pages can combine them."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from rae_core.geometry.grid import inside, mesh
from rae_core.model.records import RoundSummary
from rae_core.products.registration import Registration
from rae_tasks.outputs.report.views import View
from rae_tasks.outputs.stage_outputs import StageOutputs

_MOST_ARROWS = 600


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def map_figure(view: View) -> tuple[Figure, Axes]:
    """The reference as a backdrop, in its working pixels."""
    rows, cols = view.reference.shape
    figure = new_figure(6.4, min(max(5.0 * rows / cols + 0.7, 2.6), 8.0))
    axes = figure.add_subplot(xlabel="column of the working grid", ylabel="row")
    axes.imshow(
        view.reference,
        cmap="gray",
        extent=(0, cols * view.factor, rows * view.factor, 0),
        vmin=-0.6,
        vmax=1.2,
    )
    axes.set_autoscale_on(False)
    return figure, axes


def accuracy_figure(outputs: StageOutputs, view: View) -> Figure:
    """Contours of sigma and the inlying fragments, as in the paper's figure 5d."""
    figure, axes = map_figure(view)
    sigma, step, solution = outputs.accuracy.sigma_map, outputs.accuracy.step, outputs.estimate.solution
    assert sigma is not None and solution is not None
    if np.isfinite(sigma).any() and min(sigma.shape) > 1:
        low, high = float(np.nanmin(sigma)), float(np.nanmax(sigma)) * 1.001
        wide = high > 8 * low
        locator = LogLocator(subs=(1, 2, 5)) if wide else MaxNLocator(6)
        levels = np.asarray(locator.tick_values(low, high))
        levels = levels[max(np.searchsorted(levels, low) - 1, 0) : np.searchsorted(levels, high) + 1]
        rows, cols = (np.arange(side) * step + 0.5 for side in sigma.shape)
        bands = axes.contourf(cols, rows, sigma, levels, cmap="viridis", alpha=0.45, norm="log" if wide else None)
        axes.clabel(axes.contour(cols, rows, sigma, levels, colors="#063", linewidths=0.8), fmt="%g", fontsize=8)
        figure.colorbar(bands, label="sigma, reference pixels", format="%g")
    inliers = outputs.estimate.matches.reference[solution.inlier]
    axes.scatter(inliers[:, 0], inliers[:, 1], s=min(12.0, 2500 / len(inliers)), c="#d11", linewidths=0)
    return figure


def displacement_figure(registration: Registration, view: View) -> Figure:
    """The size of the motion as colour, and its direction as arrows where it exceeds twice its sigma."""
    figure, axes = map_figure(view)
    assert registration.field is not None and view.after is not None
    stride, frame = max(max(view.reference.shape) // 250, 1), registration.geometry.template
    rows, cols = ((np.arange(0, side, stride) + 0.5) * view.factor for side in view.reference.shape)
    points = registration.transform.inverse(mesh(cols, rows))
    shared = inside(points, frame.grid.shape) & np.isfinite(view.reference + view.after)[::stride, ::stride]
    motion = registration.motion(frame.to_file(np.nan_to_num(points), registration.dem))
    size = np.where(shared, np.hypot(motion[..., 0], motion[..., 1]), np.nan)
    top = max(np.nanquantile(size, 0.995), 2 * np.median(motion[..., 2]))
    colours = axes.pcolormesh(cols, rows, size, cmap="inferno_r", alpha=0.6, vmin=0, vmax=top, rasterized=True)
    figure.colorbar(colours, label="metres" if registration.geometry.reference.metres() else "reference pixels")
    every = max(max(size.shape) // 32, 1)
    drawn = (np.indices(size.shape) % every == every // 2).all(axis=0) & (size > 2 * motion[..., 2])
    if drawn.any():
        steps = -registration.field.at(points[drawn])
        scale = np.quantile(np.hypot(*steps.T), 0.95) / (1.2 * every * stride * view.factor)
        axes.quiver(
            *mesh(cols, rows)[drawn].T, *steps.T, angles="xy", scale_units="xy", scale=scale, color="#04c", width=0.004
        )
    return figure


def residual_figure(outputs: StageOutputs, view: View) -> Figure:
    figure, axes = map_figure(view)
    matches, solution = outputs.estimate.matches, outputs.estimate.solution
    assert solution is not None
    residuals = matches.reference - solution.fit.model.predict(matches.template, matches.height)
    residuals -= outputs.field.field.at(matches.template) if outputs.field else 0
    shown = np.arange(len(matches)) < _MOST_ARROWS  # the first fragments are spread evenly
    typical = float(f"{max(np.quantile(np.linalg.norm(residuals[solution.inlier], axis=1), 0.9), 1e-3):.1g}")
    spacing = view.factor * math.sqrt(view.reference.size / shown.sum())
    outliers = matches.reference[shown & ~solution.inlier]
    axes.scatter(outliers[:, 0], outliers[:, 1], s=10, c="#d11", marker="x", linewidths=0.7)
    kept = shown & solution.inlier
    arrows = axes.quiver(
        *matches.reference[kept].T,
        *residuals[kept].T,
        angles="xy",
        scale_units="xy",
        scale=typical / spacing,
        color="#04c",
    )
    axes.quiverkey(arrows, 0.1, 1.02, typical, f"{typical:g} px", labelpos="E")
    axes.set_title(" ")
    return figure


def draw_convergence(axes: Axes, history: Sequence[RoundSummary], max_shift: float, label: str | None = None) -> None:
    """Mean sigma against candidates processed, as in the paper's figure 6; d_max0 / 3 until a solution."""
    sigmas = [max_shift / 3, *(row.sigma or max_shift / 3 for row in history)]
    axes.loglog(
        [1, *(max(row.processed, 1) for row in history)],
        sigmas,
        "o-",
        drawstyle="steps-post",
        markersize=3,
        label=label,
    )
    axes.set(xlabel="candidates processed", ylabel="mean sigma, working pixels")
    axes.grid(alpha=0.3)


def convergence_figure(outputs: StageOutputs) -> Figure:
    figure = new_figure(6.4, 3.0)
    draw_convergence(figure.add_subplot(), outputs.estimate.history, outputs.start.max_shift)
    return figure


def fragments_figure(best: Sequence[tuple[View, float]]) -> Figure:
    """The fragments with the lowest bound, as in the paper's figure 8."""
    figure = new_figure(6.4, 3.0)
    for column, (view, bound) in zip(figure.subplots(2, len(best), squeeze=False).T, best, strict=True):
        for axes, picture, name in zip(column, (view.reference, view.after), ("reference", "template"), strict=True):
            axes.imshow(picture, cmap="gray", interpolation="nearest")
            axes.set(xticks=[], yticks=[], ylabel=name if view is best[0][0] else None)
        column[0].set_title(f"bound {bound:.3f}", fontsize=9)
    return figure


def noise_figure(outputs: StageOutputs) -> Figure:
    figure = new_figure(12.8, 2.8)
    for axes, (role, fit) in zip(figure.subplots(1, 2), outputs.noise.items(), strict=True):
        samples, level = np.reshape(fit.samples, (-1, 2)), outputs.prepared[role].level
        ends = [*samples[:, 0], 0.8 * level, 1.2 * level + 1e-9]
        intensity, model = np.linspace(min(ends), max(ends)), fit.model
        axes.plot(intensity, np.sqrt(model.variance(intensity)), label="fitted" if fit.estimated else "stated")
        if len(samples):
            axes.plot(samples[:, 0], np.sqrt(samples[:, 1]), "o", label="flattest blocks")
        terms = f"σ_a {model.sigma_a:.3g}, σ_P {model.sigma_p:.3g}, σ_μ {model.sigma_mu:.3g}, σ_c {model.sigma_c:.2g}"
        axes.set(xlabel="pixel value", ylabel="noise standard deviation", title=f"{role}: {terms}")
        axes.set_ylim(bottom=0)
        axes.legend()
    return figure
