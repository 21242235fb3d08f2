"""A stack in a notebook: its table, and the figure of `StackResult.plot`."""

from matplotlib.figure import Figure

from rae_core.errors import InputError, RefusedError
from rae_tasks.outputs.report.html import render
from rae_tasks.outputs.report.stack_figures import draw_shifts, shift_panels
from rae_tasks.outputs.report.stack_motion import draw_motion
from rae_tasks.outputs.stack.rates import Motion
from rae_tasks.outputs.stack.record import StackRecord
from rae_tasks.outputs.stack.summary import summary_rows

_SHOWN = 30  # rows at each end of a long table


def table(stack: StackRecord) -> str:
    rows = summary_rows(stack)
    registered = sum(row["status"] == "registered" for row in rows)
    shown = [*rows[:_SHOWN], None, *rows[-_SHOWN:]] if len(rows) > 2 * _SHOWN + 1 else rows
    heights = any(row["vertical_offset_m"] is not None for row in rows)
    return render("stack_notebook.html", stack=stack, rows=shown, registered=registered, heights=heights)


def plot(stack: StackRecord, motion: Motion | None, at: tuple[float, float] | None) -> Figure:
    from matplotlib import pyplot

    rows = [row for row in summary_rows(stack) if row["status"] == "registered"]
    if not rows:
        raise RefusedError("No scene of this stack is registered, so there is nothing to plot. See their reasons.")
    if at is not None and motion is None:
        raise InputError('`at` plots the motion of a place. Stack scenes of two dates or more with model="field".')
    heights = [*[4.4] * bool(motion), 0.6 + 1.7 * len(shift_panels(rows))]
    figure = pyplot.figure(figsize=(11, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    try:
        if motion:
            draw_motion(parts[0], motion, at)
    except InputError:
        pyplot.close(figure)
        raise
    draw_shifts(parts[-1], rows)
    parts[-1].suptitle("Each scene's correction, with one sigma")
    return figure
