"""`rae check`."""

import argparse
import math

import msgspec

from rae_core.products.check import Check
from rae_core.products.measures import CIRCLE_95
from rae_tasks.cli import OK
from rae_tasks.outputs.result import read_result
from rae_tasks.storage.serialization import to_json

_WORST = 5  # points that are listed
_ENOUGH = 20  # points, among which one is expected outside its circle


def run(arguments: argparse.Namespace) -> int:
    check = read_result(arguments.result).check(arguments.table, points_sigma=arguments.points_sigma)
    print(msgspec.json.format(to_json(check)) if arguments.json else check_text(check))
    return OK


def check_text(check: Check) -> str:
    count = len(check.points)
    lines = [f"Checked at {count} {'point' if count == 1 else 'points'}, in pixels of the reference"]
    if check.left_out:
        names = ", ".join(check.left_out[:_WORST]) + (", ..." if len(check.left_out) > _WORST else "")
        lines.append(f"Warning: {len(check.left_out)} left out, for lying outside an image: {names}")
    lines += [f"  {heading:<10}{text}" for heading, text in _rows(check)]
    lines += [_verdict(check), "The worst points", *_worst(check)]
    return "\n".join(lines)


def _rows(check: Check) -> list[tuple[str, str]]:
    before, after, metres = check.before, check.after, check.after_metres
    rmse, ce90 = f"{after.rmse:.3f} px", f"{after.ce90:.3f} px"
    mean = "{:+z.3f} columns, {:+z.3f} rows".format(*after.mean)
    if metres:
        rmse += f" = {metres.rmse:.3g} m"
        ce90 += f" = {metres.ce90:.3g} m"
        mean += " = {:+z.2f} m east, {:+z.2f} m north".format(*metres.mean)
    circle = f"{check.share_in_circle:.0%} of the points lie in their 95 % circle of {CIRCLE_95:.2f} sigma"
    if check.points_sigma:
        circle += f", with their own {check.points_sigma:g} px"
    return [
        ("RMSE", f"{rmse}; {before.rmse:.3f} px before the correction"),
        ("CE90", f"{ce90}; {before.ce90:.3f} px before the correction"),
        ("Mean", mean),
        ("Circle", circle),
        ("Ratio", f"the errors are {check.error_per_sigma:.2f} times sigma, as a root mean square per axis"),
    ]


def _verdict(check: Check) -> str:
    """Sigma fails if chance would leave so many points outside their circles less than once in twenty checks."""
    from scipy.special import bdtr

    count = len(check.points)
    if bdtr(round(check.share_in_circle * count), count, 0.95) >= 0.05:
        doubt = ", which are too few to test it well" if count < _ENOUGH else ""
        return f"Sigma holds at these points{doubt}."
    if check.points_sigma:
        return "The errors are larger than sigma and the points' own error allow."
    return "The errors are larger than sigma allows. If the points have an error of their own, give --points-sigma."


def _worst(check: Check) -> list[str]:
    worst = check.points[:_WORST]
    width = max(len("point"), *(len(point.name) for point in worst))
    lines = [f"  {'point':<{width}}  {'tmpl_col':>9}  {'tmpl_row':>9}  {'error':>8}  {'sigma':>7}"]
    for point in worst:
        col, row = point.template
        outside = point.error > CIRCLE_95 * math.hypot(point.sigma, check.points_sigma)
        figures = f"{col:9.2f}  {row:9.2f}  {point.error:8.3f}  {point.sigma:7.3f}"
        lines.append(f"  {point.name:<{width}}  {figures}{'  outside its circle' if outside else ''}")
    return lines
