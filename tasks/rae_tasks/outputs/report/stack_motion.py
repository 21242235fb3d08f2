"""The figure of a stack's motion: a map of speed, and one place through the dates."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from rae_core.errors import InputError
from rae_core.geometry.grid import Window, mesh, window_around, window_shape
from rae_core.products.measures import CIRCLE_95
from rae_core.products.series.velocity import velocity_at
from rae_core.products.stack import outline
from rae_tasks.outputs.stack.rates import Motion

_SAMPLES, _ARROWS = 160, 20  # along the longer side
_FAST = 0.98  # the quantile of the place that is shown unasked, since the very fastest may be a mismatch


def draw_motion(figure: FigureBase, motion: Motion, at: tuple[float, float] | None = None) -> None:
    """`at` is in the stack's coordinates. By default it is a fast place that most dates measure."""
    ground = window_around(np.vstack([outline(each.registration.geometry) for each in motion.scenes]), 0)
    step = math.ceil(max(window_shape(ground)) / _SAMPLES)
    places = mesh(*(np.arange(axis.start, axis.stop, step) + step / 2 for axis in ground[::-1]))
    velocity = velocity_at(motion.scenes, motion.root, places)
    place = _fast_place(velocity, places) if at is None else _pixel_of(motion, at)
    left, right = figure.subplots(1, 2)
    _draw_speed(left, motion, velocity, places, ground)
    left.plot(*place, "o", mfc="none", mec="#0a4fd6", ms=11, mew=2)
    _draw_series(right, motion, place)


def _fast_place(velocity: np.ndarray, places: np.ndarray) -> np.ndarray:
    dates, speed = np.nan_to_num(velocity[3]), np.nan_to_num(np.hypot(*velocity[:2]) - velocity[2])
    known = dates >= 0.75 * dates.max()
    return places[known][np.argsort(speed[known])[int(_FAST * known.sum())]]


def _pixel_of(motion: Motion, at: tuple[float, float]) -> np.ndarray:
    registration = motion.scenes[0].registration
    try:
        pixel = registration.geometry.reference.to_file(registration.working_of(np.array(at, float).reshape(2)))
    except (TypeError, ValueError):
        raise InputError(f"`at` cannot be {at!r}. Give (x, y) in the stack's coordinates.") from None
    if np.isnan(velocity_at(motion.scenes, motion.root, pixel[None])[2, 0]):
        raise InputError(f"Fewer than two dates show {at}. Give (x, y) in the stack's coordinates.")
    return pixel


def _draw_speed(axes: Axes, motion: Motion, velocity: np.ndarray, places: np.ndarray, ground: Window) -> None:
    """What fewer than two dates measure is grey. Arrows show motion that leaves its 95 % circle."""
    speed = np.where(velocity[3] >= 2, np.hypot(*velocity[:2]), np.nan)
    top = max(np.quantile(np.nan_to_num(speed), 0.995), CIRCLE_95 * np.median(np.nan_to_num(velocity[2])), 1e-9)
    extent = ground[1].start, ground[1].stop, ground[0].stop, ground[0].start
    colours = axes.imshow(speed, "YlOrRd", vmin=0, vmax=top, extent=extent)
    axes.figure.colorbar(colours, ax=axes, label=f"speed, {_unit(motion)} a year", shrink=0.8)
    axes.set(facecolor="#d9dde2", xlabel="column", ylabel="row", title="Speed, where it was measured")

    every = max(max(speed.shape) // _ARROWS, 1)
    drawn = (np.indices(speed.shape) % every == every // 2).all(axis=0) & (speed > CIRCLE_95 * velocity[2])
    if drawn.any():
        frame, arrows = motion.scenes[0].registration.geometry.reference, velocity[:2, drawn] / top
        if motion.axes == ("x", "y"):
            arrows[1] *= -1
        elif frame.metres():
            arrows = np.linalg.solve(frame.georeference.steps(), arrows) * frame.georeference.pixel_size()
        axes.quiver(*places[drawn].T, *arrows, angles="xy", scale=_ARROWS, width=0.004)


def _draw_series(axes: Axes, motion: Motion, place: np.ndarray) -> None:
    found = [(each.epoch.year, *each.at(place[None])) for each in motion.scenes]
    rows = [(year, *values[:, 0], measured[0]) for year, values, _, measured in found]
    rows += [(motion.root.year, 0, 0, 0, 1)] if motion.root else []
    years, *moved, sigma, measured = np.array(rows).T
    rates = velocity_at(motion.scenes, motion.root, place[None])[:, 0]
    for name, values, rate, colour in zip(motion.axes, moved, rates, ("#0a4fd6", "#c4500a"), strict=False):
        label = f"{name}: {rate:+.3g} ± {rates[2]:.2g} {_unit(motion)} a year"
        for chosen, style in ((measured > 0, {"label": label}), (measured == 0, {"mfc": "none", "alpha": 0.4})):
            axes.errorbar(years[chosen], values[chosen], sigma[chosen], fmt="o", c=colour, ms=4, lw=1, **style)
    x, y = motion.scenes[0].registration.ground_of(motion.scenes[0].registration.geometry.reference.to_working(place))
    axes.set(xlabel="year", ylabel=f"displacement, {_unit(motion)}", title=f"At x = {x:.7g}, y = {y:.7g}")
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.3)
    axes.legend()


def _unit(motion: Motion) -> str:
    return "m" if motion.unit == "metre" else "px"
