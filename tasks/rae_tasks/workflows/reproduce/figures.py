"""The paper's figures 5d, 6, 7 and 8. Lengths are working pixels, as in its tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rae_core.model.records import RoundSummary
from rae_tasks.outputs.report import figures
from rae_tasks.outputs.report.html import embedded
from rae_tasks.outputs.report.stage_views import make_views
from rae_tasks.outputs.stage_outputs import StageOutputs

Record = Mapping[str, Any]
BOUND_EDGES, ERROR_EDGES = np.linspace(0, 0.35, 15), np.linspace(-4, 4, 81)


def run_figures(outputs: StageOutputs) -> dict[str, Any]:
    """Figures 5d and 8 of one run, as pictures, and the numbers behind them."""
    views, solution = make_views(outputs), outputs.estimate.solution
    assert solution is not None and outputs.accuracy.uncertainty is not None
    inliers = outputs.estimate.matches[solution.inlier]
    design = solution.fit.model.design(inliers.template, inliers.height)
    sigma = np.sqrt(outputs.accuracy.uncertainty.variance(design, inliers.template))
    drawn = {
        "5d": figures.accuracy_figure(outputs, views.overview, in_working_pixels=True),
        "8": figures.fragments_figure(views.best),
    }
    return {
        "figures": {name: embedded(marked(figure, outputs.job.simulated)) for name, figure in drawn.items()},
        "inliers": np.column_stack([inliers.reference, sigma, inliers.bound, inliers.correlation]).round(4),
    }


def marked(figure: Figure, simulated: bool) -> Figure:
    """A figure that is copied out of the page still says what it shows."""
    if simulated:
        figure.suptitle("simulated", x=0.99, horizontalalignment="right", fontsize=8, color="#3b62c4")
    return figure


def convergence_figure(runs: Mapping[str, Record]) -> Figure:
    """Figure 6, from a run of each case."""
    figure = figures.new_figure(6.4, 4.2)
    axes = figure.add_subplot()
    for case, run in runs.items():
        figures.draw_convergence(
            axes, [RoundSummary(**row) for row in run["history"]], run["max_shift"], f"case {case}"
        )
    axes.legend(fontsize=8, ncols=2)
    return figure


def error_density(runs: Mapping[str, Record]) -> np.ndarray:
    """(bounds, errors): the density of an inlier's error along either axis, given its bound."""
    errors = np.concatenate([np.ravel(run["residuals"]) for run in runs.values()])
    bounds = np.concatenate([np.repeat(run["bound"], 2) for run in runs.values()])
    counts = np.histogram2d(bounds, errors, (BOUND_EDGES, ERROR_EDGES))[0]
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1) / np.diff(ERROR_EDGES)


def error_figure(density: np.ndarray) -> Figure:
    """Figure 7, with the paper's lines at ±12 σ_LB."""
    figure = figures.new_figure(6.4, 4.2)
    axes = figure.add_subplot(xlabel="error, working pixels", ylabel="bound σ_LB, working pixels", xlim=(-4, 4))
    figure.colorbar(axes.pcolormesh(ERROR_EDGES, BOUND_EDGES, np.sqrt(density), cmap="gray"), label="√density")
    axes.plot([-12 * 0.35, 0, 12 * 0.35], [0.35, 0, 0.35], "w", linewidth=1)
    return figure
