"""The figures of a stack."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure, FigureBase

from rae_tasks.outputs.report.figures import new_figure
from rae_tasks.outputs.stack.record import EdgeRecord, SceneRecord, StackRecord

_KINDS = {"optical": "#1a7f37", "sar": "#7b3fb3", "dem": "#a5641b"}
_EDGES = {
    "kept": "#3b62c4",
    "doubtful": "#c98a00",
    "dropped": "#c62828",
    "contradicted": "#e0569b",
    "unconnected": "#555",
}
_FAINT, _MOST_LABELS = "#b9c0c9", 60


def graph_figure(stack: StackRecord) -> Figure:
    """The scenes in order of date. Edges that matched arch above them, and those that did not hang below."""
    scenes = list(stack.scenes)
    if stack.reference and stack.reference not in scenes:
        scenes.insert(0, stack.reference)
    place = {scene.name: number for number, scene in enumerate(scenes)}
    labelled = len(scenes) <= _MOST_LABELS
    figure = new_figure(12.8, 5.2 if labelled else 3.6)
    axes = figure.add_subplot(yticks=[])
    _draw_edges(axes, stack.edges, place)

    groups = defaultdict(list)
    for number, scene in enumerate(scenes):
        groups[_style(scene, scene == stack.reference)].append(number)
    for (label, marker, colour), numbers in groups.items():
        axes.plot(numbers, np.zeros(len(numbers)), marker, c=colour, ms=7 if labelled else 3, zorder=3, label=label)
    axes.set_xlim(-0.7, len(scenes) - 0.3)
    if labelled:
        names = [name if len(name) <= 24 else name[:23] + "…" for name in place]
        axes.set_xticks(range(len(names)), names, rotation=90, fontsize=8, parse_math=False)
    else:
        axes.set_xlabel("scene, in order of date")
    figure.legend(loc="outside upper center", ncols=8, frameon=False)
    return figure


def _draw_edges(axes: Axes, edges: Sequence[EdgeRecord], place: Mapping[str, int]) -> None:
    turn, arcs = np.linspace(0, np.pi, 40), defaultdict(list)
    for edge in edges:
        if edge.reference in place and edge.template in place:
            first, second = place[edge.reference], place[edge.template]
            height = abs(second - first) ** 0.6 * (1 if edge.status in _EDGES else -0.4)
            across = (first + second + (second - first) * np.cos(turn)) / 2
            arcs[edge.status].append(np.column_stack([across, height * np.sin(turn)]))
    for status, lines in arcs.items():
        usual = status in ("kept", "refused")  # the others are what to look at, so they lie on top
        style: dict[str, Any] = {
            "colors": _EDGES.get(status, _FAINT),
            "linewidths": 0.7 if usual else 1.8,
            "zorder": 1 if usual else 2,
        }
        axes.add_collection(LineCollection(lines, label=f"edge {status}", **style))


def _style(scene: SceneRecord, is_reference: bool) -> tuple[str, str, str]:
    """A scene's label in the legend, its marker and its colour."""
    if scene.status != "registered":
        return "not registered", "X", "#c62828"
    colour = _KINDS.get(scene.kind or "", "#555")
    return ("reference", "s", colour) if is_reference else (str(scene.kind), "o", colour)


def shift_figure(rows: Sequence[Mapping[str, Any]]) -> Figure:
    figure = new_figure(12.8, 0.6 + 1.9 * len(shift_panels(rows)))
    draw_shifts(figure, rows)
    return figure


def shift_panels(rows: Sequence[Mapping[str, Any]]) -> list[tuple[str, str, str]]:
    """The title of each, and the summary's columns of its value and its sigma."""
    panels = [("east, m", "shift_east_m", "sigma_m"), ("north, m", "shift_north_m", "sigma_m")]
    if any(row["shift_east_m"] is None for row in rows):
        panels = [("columns, px", "shift_col_px", "sigma_px"), ("rows, px", "shift_row_px", "sigma_px")]
    if any(row["vertical_offset_m"] is not None for row in rows):
        panels.append(("height offset, m", "vertical_offset_m", "vertical_sigma_m"))
    return panels


def draw_shifts(figure: FigureBase, rows: Sequence[Mapping[str, Any]]) -> None:
    """Each registered scene's correction with one sigma: in metres where there are any, and in height for DEMs."""
    panels, dated = shift_panels(rows), all(row["date"] for row in rows)
    times: list[Any] = [datetime.fromisoformat(row["date"]) if dated else number for number, row in enumerate(rows, 1)]
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (title, value, sigma) in zip(column, panels, strict=True):
        axes.axhline(0, c=_FAINT, lw=0.8)
        for kind, colour in _KINDS.items():
            own = [
                (at, row[value], row[sigma])
                for at, row in zip(times, rows, strict=True)
                if row["kind"] == kind and row[value] is not None
            ]
            if own:
                axes.errorbar(*zip(*own, strict=True), fmt="o", c=colour, ms=3.5, capsize=2.5, lw=1, label=kind)
        axes.set_ylabel(title)
        axes.grid(alpha=0.3)
    column[0].legend()
    if dated:
        axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    else:
        axes.set_xlabel("registered scene, in the table's order")


def closure_figure(stack: StackRecord) -> Figure:
    """How far each edge lies from what the others predict, in pixels and in standard deviations."""
    figure = new_figure(6.4, 4.4)
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="misclosure, px", ylabel="misclosure, in sigmas")
    for status, colour in _EDGES.items():
        if own := [edge for edge in stack.edges if edge.status == status and edge.misclosure_px is not None]:
            points = np.maximum([(edge.misclosure_px or 0, edge.misclosure_sigmas or 0) for edge in own], 1e-3)
            axes.scatter(points[:, 0], points[:, 1], s=14 if status == "kept" else 40, c=colour, label=status)
    axes.axhline(1, ls="--", c="#555", lw=0.8)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
