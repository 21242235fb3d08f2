"""The tables and figures of a study, as CSV files and one page."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rae_core.experiments.baselines.methods import BASELINES
from rae_tasks.outputs.report.html import embedded, render
from rae_tasks.storage.atomic import write_text
from rae_tasks.storage.spreadsheet import write_csv
from rae_tasks.workflows.reproduce import figures
from rae_tasks.workflows.reproduce.figures import Record
from rae_tasks.workflows.reproduce.study import Study

Runs = Mapping[tuple[str, str, int], Record]
_PRESETS = ("paper", "default")
_ROWS = {
    "status": "Outcome",
    "fragments": "Fragments in all",
    "inlier_share": "Inlying fragments, %",
    "initialisation": "Candidates until the first solution",
    "processed": "Candidates processed",
    "inlier_share_initial": "Inlying fragments at the first solution, %",
    "registered": "Fragments registered",
    "area": "Area with sigma under 0.25 px, %",
    "sigma": "Sigma, min/mean/max",
    "rmse_035": "RMSE (count), σ_LB < 0.35",
    "rmse_0225": "RMSE (count), σ_LB < 0.225",
    "rmse_015": "RMSE (count), σ_LB < 0.15",
    "normalised": "SD of error / σ_LB",
    "error": "True error, mean/max",
}
_RIVAL_ROWS = {"correspondences": "correspondences, all/true", "rmse": "RMSE", "error": "error, mean/max"}


@dataclass(frozen=True)
class PaperTable:
    """Each row is a label and, per case, our value and the published one."""

    title: str
    rows: list[tuple[str, list[tuple[str, str]]]]


def write_results(
    study: Study, cases: list[str], runs: Runs, rivals: Mapping[tuple[str, str], Record], digest: str
) -> None:
    out, pixels = Path(study.out), "real" if study.data else "simulated"

    def save(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        write_csv(out / name, ["pixels", *header], ([pixels, *row] for row in rows))

    performance = [_performance(study, cases, runs, preset, order) for preset in _PRESETS for order in (1, 2)]
    comparison = [_comparison(study, cases, runs, rivals)]
    for name, tables in (("tables_2_3.csv", performance), ("tables_4_5.csv", comparison)):
        cells = [
            (table.title, label, case, *pair)
            for table in tables
            for label, pairs in table.rows
            for case, pair in zip(cases, pairs, strict=True)
        ]
        save(name, ["table", "row", "case", "value", "published"], cells)

    affine = {preset: {case: runs[case, preset, 1] for case in cases} for preset in _PRESETS}
    densities = {preset: figures.error_density(affine[preset]) for preset in _PRESETS}
    inliers = {key[:2]: np.array(run["inliers"]) for key, run in runs.items() if "inliers" in run}
    point = ["case", "preset", "col", "row", "sigma", "bound", "correlation"]
    save("figure_5d.csv", point, ((*key, *row) for key, rows in inliers.items() for row in rows.tolist()))
    save(
        "figure_8.csv",
        point,
        ((*key, *row) for key, rows in inliers.items() for row in rows[np.argsort(rows[:, 3])[:5]].tolist()),
    )
    history = ((*key, row["processed"], row["sigma"]) for key, run in runs.items() for row in run["history"])
    save("figure_6.csv", ["case", "preset", "order", "candidates", "sigma"], history)
    bins = (
        (preset, figures.BOUND_EDGES[i], figures.ERROR_EDGES[j], value)
        for preset, density in densities.items()
        for (i, j), value in np.ndenumerate(density)
    )
    save("figure_7.csv", ["preset", "bound_from", "error_from", "density"], bins)

    drawn = {
        "Figure 6: convergence of the affine model": {
            preset: figures.convergence_figure(affine[preset]) for preset in _PRESETS
        },
        "Figure 7: the error of inliers against their bound": {
            preset: figures.error_figure(densities[preset]) for preset in _PRESETS
        },
    }
    galleries = {
        title: {
            f"{preset} preset": embedded(figures.marked(figure, not study.data)) for preset, figure in group.items()
        }
        for title, group in drawn.items()
    }
    for name, title in (
        ("5d", "accuracy contours and registered fragments, order 2"),
        ("8", "the fragments with the lowest bound"),
    ):
        shown = {
            f"Case {case}, {preset} preset": run["figures"][name]
            for (case, preset, _), run in runs.items()
            if "figures" in run
        }
        galleries[f"Figure {name}: {title}"] = shown
    page = render(
        "reproduction.html",
        title=f"The paper's test cases, on {pixels} scenes",
        simulated=not study.data,
        cases={case: study.catalogue.cases[case].title for case in cases},
        tables=performance + comparison,
        refusals={
            f"Case {case}, {preset} preset, order {order}": run["reason"]
            for (case, preset, order), run in runs.items()
            if run["reason"]
        },
        galleries=galleries,
        digest=digest,
    )
    write_text(out / "index.html", page)


def _performance(study: Study, cases: list[str], runs: Runs, preset: str, order: int) -> PaperTable:
    """Tables 2 and 3."""

    def published(case: str) -> dict[str, str]:
        groups = study.catalogue.published.get(case, {})
        return groups.get("case", {}) | groups.get(f"order{order}", {}) | (groups.get("rae", {}) if order == 1 else {})

    rows = [("Problem", [(study.catalogue.cases[case].title, "") for case in cases])]
    rows += [
        (
            label,
            [(runs[case, preset, order]["rows"].get(name, ""), published(case).get(name, "")) for case in cases],
        )
        for name, label in _ROWS.items()
    ]
    return PaperTable(f"Tables 2 and 3: {preset} preset, order {order}", rows)


def _comparison(study: Study, cases: list[str], runs: Runs, rivals: Mapping[tuple[str, str], Record]) -> PaperTable:
    """Tables 4 and 5."""
    methods = [(f"RAE, {preset} preset", "rae", [runs[case, preset, 1] for case in cases]) for preset in _PRESETS]
    methods += [(title, name, [rivals[case, name] for case in cases]) for name, title in BASELINES.items() if rivals]
    rows = []
    for title, name, records in methods:
        printed = [study.catalogue.published.get(case, {}).get(name, {}) for case in cases]
        for row, label in _RIVAL_ROWS.items():
            values = [record["rows"].get(row, "refused" * bool(record.get("reason"))) for record in records]
            if name != "mutual_information" or row == "error":
                rows.append(
                    (
                        f"{title}: {label}",
                        [(value, each.get(row, "")) for value, each in zip(values, printed, strict=True)],
                    )
                )
    return PaperTable("Tables 4 and 5: affine models against the truth", rows)
