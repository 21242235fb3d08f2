"""`report.html`."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from rae_core.model.budget import TERMS
from rae_tasks.outputs.misplacement import tie_point_offsets
from rae_tasks.outputs.points import aligned_points
from rae_tasks.outputs.report import figures
from rae_tasks.outputs.report.file_views import height_difference
from rae_tasks.outputs.report.html import render
from rae_tasks.outputs.report.point_views import PointView
from rae_tasks.outputs.report.stage_views import make_views, template_alone
from rae_tasks.outputs.report.tried import what_was_tried
from rae_tasks.outputs.report.views import PairView, checkerboard
from rae_tasks.outputs.result import Result
from rae_tasks.outputs.stage_outputs import StageOutputs
from rae_tasks.outputs.summary import summary_rows
from rae_tasks.outputs.verdict import leading_picture
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import ROLES


@dataclass(frozen=True)
class _Term:
    """A term of sigma: its root mean square in `pixels`, and its `share` of the variance."""

    name: str
    pixels: float
    share: float
    meaning: str


def report_page(outputs: StageOutputs, result: Result) -> str:
    views = make_views(outputs)
    return render(
        "report.html",
        result=result,
        title=outputs.job.label(),
        summary=summary_rows(result),
        leading=leading_picture(result),
        views=views,
        checkerboard=checkerboard,
        figures=_figures(outputs, result, views.overview),
        template=None if result.registered else template_alone(outputs),
        tried=[] if result.registered else what_was_tried(outputs, result),
        budget=_budget(result),
        rounds=outputs.estimate.history,
        tables={"Settings": result.settings, "Diagnostics": _diagnostics(result), "Versions": result.versions},
    )


def points_page(job: Job, result: Result) -> str:
    """For a DEM whose reference is points."""
    points = PointView.of(job.template.frame, job.template.source, aligned_points(job).samples)
    drawn = {"points": figures.points_figure(points)} if len(points.places) else {}
    if result.registered:
        drawn["histogram"] = figures.histogram_figure(points.difference)
    tables = {"Settings": result.settings, "Versions": result.versions}
    return render(
        "points.html", result=result, title=job.label(), summary=summary_rows(result), figures=drawn, tables=tables
    )


def _figures(outputs: StageOutputs, result: Result, view: PairView) -> dict[str, Any]:
    """Those that this result has, by the names that the template uses."""
    drawn: dict[str, Any] = {}
    if result.has_field:
        drawn["motion"] = figures.motion_figure(outputs, result, view)
    if result.vertical:
        dems = [replace(outputs.job.image(role).source, band=result.inputs[role].band) for role in ROLES]
        difference = height_difference(result, dems[0], dems[1], view)
        drawn["difference"] = figures.difference_figure(difference, view)
        drawn["histogram"] = figures.histogram_figure(difference)
    if outputs.accuracy.sigma_map is not None:
        drawn["sigma"] = figures.accuracy_figure(outputs, view)
        drawn["residuals"] = figures.residual_figure(outputs, view)
    if misplacement := result.misplacement:
        drawn["scatter"] = figures.scatter_figure(tie_point_offsets(outputs, result), misplacement)
        drawn["profiles"] = {name: figures.profile_figure(name, each) for name, each in misplacement.profiles.items()}
    drawn["noise"] = {
        role: figures.noise_figure(fit, outputs.prepared[role].level) for role, fit in outputs.noise.items()
    }
    return drawn


def _budget(result: Result) -> list[_Term]:
    """Largest first. Terms of zero are left out. A result of an earlier release has only their groups."""
    finest = result.sigma_terms or result.sigma_budget
    variance = sum(pixels**2 for pixels in finest.values())
    terms = [
        _Term(name.replace("_", " "), pixels, pixels**2 / variance, TERMS[name].meaning if name in TERMS else "")
        for name, pixels in finest.items()
        if pixels
    ]
    return sorted(terms, key=lambda term: -term.pixels)


def _diagnostics(result: Result) -> dict[str, Any]:
    facts = {name: value for name, value in asdict(result.diagnostics).items() if value is not None}
    if turn := facts.pop("turn", None):
        facts |= {f"turn {name}": value for name, value in turn.items()}
    return {name: _rounded(value) for name, value in facts.items()}


def _rounded(value: Any) -> Any:
    if isinstance(value, tuple):
        return ", ".join(str(_rounded(part)) for part in value)
    return f"{value:.4g}" if isinstance(value, float) else value
