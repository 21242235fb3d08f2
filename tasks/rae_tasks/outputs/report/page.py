"""`report.html`."""

from dataclasses import asdict

from rae_tasks.outputs.report import figures
from rae_tasks.outputs.report.html import embedded, render
from rae_tasks.outputs.report.views import View, checkerboard, make_views
from rae_tasks.outputs.result import Result, registration_of
from rae_tasks.outputs.stage_outputs import StageOutputs
from rae_tasks.outputs.summary import summary_rows


def report_page(outputs: StageOutputs, result: Result) -> str:
    views = make_views(outputs)
    plots = {}
    if outputs.field and result.registered:
        plots["Displacement, relative to stable ground"] = figures.displacement_figure(
            registration_of(result), views.overview
        )
    if outputs.accuracy.sigma_map is not None:
        plots["Accuracy map and tie points"] = figures.accuracy_figure(outputs, views.overview)
        plots["Residuals of inliers, and outliers (×)"] = figures.residual_figure(outputs, views.overview)
    if outputs.estimate.history:
        plots["Convergence"] = figures.convergence_figure(outputs)
    if views.best:
        plots["Best fragments"] = figures.fragments_figure(views.best)
    facts = {name: value for name, value in asdict(result.diagnostics).items() if value is not None}
    return render(
        "report.html",
        result=result,
        title=outputs.job.label(),
        summary=summary_rows(result),
        overview=_pictures(views.overview, "After" if result.registered else "Best candidate, not accepted"),
        detail=_pictures(views.detail) if views.detail else None,
        plots={title: embedded(figure) for title, figure in plots.items()},
        noise=embedded(figures.noise_figure(outputs)),
        tables={
            "Settings": result.settings,
            "Diagnostics": {
                name: f"{value:.4g}" if isinstance(value, float) else value for name, value in facts.items()
            },
            "Versions": result.versions,
        },
    )


def _pictures(view: View, after: str = "After") -> dict[str, object]:
    states = {"Before": view.before} | ({} if view.after is None else {after: view.after})
    return {
        "reference": embedded(view.reference),
        "swipe": {name: embedded(picture) for name, picture in states.items()},
        "board": {name: embedded(checkerboard(view.reference, picture)) for name, picture in states.items()},
        "aspect": view.reference.shape[1] / view.reference.shape[0],
    }
