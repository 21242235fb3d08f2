"""The maps of a registration. Each draws into axes, for the report and for `Result.plot`; `bar` takes its colours."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm
from matplotlib.patheffects import withStroke
from matplotlib.quiver import Quiver
from matplotlib.ticker import LogLocator, MaxNLocator

from rae_core.geometry.grid import inside
from rae_core.products.maps import measured_at
from rae_core.products.measures import CIRCLE_95
from rae_core.products.registration import Registration
from rae_core.products.velocity import Velocity
from rae_tasks.outputs.report.map_frame import MapFrame
from rae_tasks.outputs.report.views import PairView

NO_DATA = "#d9e3ed"
_MOTION_SAMPLES, _ARROWS = 360, 24  # along the longer side
_HALO = [withStroke(linewidth=3.5, foreground="white")]


def draw_picture(axes: Axes, view: PairView, picture: np.ndarray, faint: bool = False) -> None:
    """A grey picture as a map, in the reference's working pixels. A `faint` one is a backdrop for colours."""
    low, high = (-0.6, 1.2) if faint else (0, 1)
    axes.imshow(picture, cmap="gray", extent=_extent(view, picture), vmin=low, vmax=high)
    _draw_frame(axes, view.frame)


def draw_sigma(
    axes: Axes, bar: Axes, view: PairView, sigma: np.ndarray, step: int, unit: str = "reference pixels"
) -> None:
    """`sigma` (rows, cols) is in `unit`, at every `step`-th working pixel."""
    draw_picture(axes, view, view.reference, faint=True)
    if not np.isfinite(sigma).any():
        bar.set_axis_off()
        return
    low = max(float(np.nanmin(sigma)), 1e-4)
    high = max(float(np.nanmax(sigma)), low) * 1.001
    locator = MaxNLocator(5) if high < 8 * low else LogLocator(subs=(1, 2, 5) if high < 100 * low else (1, 3))
    levels = np.asarray(locator.tick_values(low, high))
    levels = levels[max(np.searchsorted(levels, low) - 1, 0) : np.searchsorted(levels, high) + 1]
    start, (rows, cols) = (1 - step) / 2, sigma.shape
    norm = BoundaryNorm(levels, 256, clip=True)
    bands = axes.imshow(
        sigma, "YlGnBu", norm, alpha=0.6, extent=(start, start + cols * step, start + rows * step, start)
    )
    Colorbar(bar, bands, orientation="horizontal", label=f"sigma, {unit}", format="%g")


def draw_motion(axes: Axes, bar: Axes, view: PairView, registration: Registration, velocity: Velocity | None) -> None:
    """The size of the motion as colour, and arrows where it leaves its 95 % circle. What is not measured is grey."""
    field, template = registration.field, registration.geometry.template
    assert field is not None and view.after is not None
    draw_picture(axes, view, view.reference, faint=True)
    stride = math.ceil(max(view.reference.shape) / _MOTION_SAMPLES)
    places = view.places(stride)
    points = registration.transform.inverse(places)
    shown = inside(points, template.grid.shape)
    points = np.where(shown[..., None], points, 0)
    for picture in (view.reference, view.after):
        if np.isfinite(picture).any():  # else its file is not at hand
            shown &= np.isfinite(picture[::stride, ::stride])
    pixels = template.to_file(points, registration.dem)
    shown &= measured_at(registration, pixels)
    if not shown.any():
        axes.set_title("No motion could be measured")
        bar.set_axis_off()
        return
    motion = registration.motion(pixels)
    size, sigma = np.where(shown, np.hypot(motion[..., 0], motion[..., 1]), np.nan), motion[..., 2]
    top = max(np.nanquantile(size, 0.995), CIRCLE_95 * np.median(sigma[shown]))
    colours = axes.imshow(size, "YlOrRd", alpha=0.75, vmin=0, vmax=top, extent=_extent(view, size, stride))
    unit = "m" if registration.geometry.reference.metres() else "reference pixels"
    Colorbar(bar, colours, orientation="horizontal", label=f"motion, {unit}")
    if velocity:
        rate = abs(velocity.per_year)
        speeds = bar.secondary_xaxis("top", functions=(lambda x: np.multiply(x, rate), lambda x: np.divide(x, rate)))
        speeds.set_xlabel(f"velocity, {velocity.unit}")

    every = max(max(size.shape) // _ARROWS, 1)
    drawn = (np.indices(size.shape) % every == every // 2).all(axis=0) & (size > CIRCLE_95 * sigma)
    if drawn.any():
        steps = -field.at(points[drawn])
        scale = np.quantile(np.hypot(*steps.T), 0.95) / (1.2 * every * stride * view.factor)
        _draw_arrows(axes, places[drawn], steps, scale or 1.0)


def draw_height_difference(axes: Axes, bar: Axes, view: PairView, difference: np.ndarray) -> None:
    """`difference` is in metres, on the view's pixels."""
    limit = height_limit(difference)
    colours = colormaps["RdBu"].with_extremes(bad="#bbb")
    image = axes.imshow(difference, colours, vmin=-limit, vmax=limit, extent=_extent(view, difference))
    _draw_frame(axes, view.frame)
    Colorbar(bar, image, orientation="horizontal", label="template less reference, m", extend="both")


def height_limit(difference: np.ndarray) -> float:
    """The metres within which nearly all differences lie."""
    sizes = np.abs(difference[np.isfinite(difference)])
    return max(float(np.quantile(sizes, 0.98)), 0.01) if sizes.size else 1.0


def draw_residuals(axes: Axes, view: PairView, places: np.ndarray, residuals: np.ndarray, inlier: np.ndarray) -> None:
    """Arrows for inliers and crosses for outliers. `places` and `residuals` are (n, 2), in working pixels."""
    draw_picture(axes, view, view.reference, faint=True)
    axes.scatter(places[~inlier, 0], places[~inlier, 1], s=10, c="#d11", marker="x", linewidths=0.7)
    if not inlier.any():
        return
    typical = float(f"{max(np.quantile(np.linalg.norm(residuals[inlier], axis=1), 0.9), 1e-3):.1g}")
    spacing = view.factor * math.sqrt(view.reference.size / len(places))
    arrows = _draw_arrows(axes, places[inlier], residuals[inlier], typical / spacing)
    axes.quiverkey(arrows, 0.1, 1.03, typical, f"{typical:g} px", labelpos="E")


def _draw_arrows(axes: Axes, places: np.ndarray, steps: np.ndarray, scale: float) -> Quiver:
    return axes.quiver(*places.T, *steps.T, angles="xy", scale_units="xy", scale=scale, color="#03a", width=0.004)


def _extent(view: PairView, picture: np.ndarray, stride: int = 1) -> tuple[float, float, float, float]:
    """(left, right, bottom, top) of a picture of every `stride`-th pixel of a view."""
    left, top = np.add(view.origin, view.factor * (1 - stride) / 2).tolist()
    rows, cols = (side * view.factor * stride for side in picture.shape)
    return left, left + cols, top + rows, top


def _draw_frame(axes: Axes, frame: MapFrame) -> None:
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    axes.set(xlabel=frame.bottom.title, ylabel=frame.left.title, facecolor=NO_DATA, autoscale_on=False)
    across = {left + share * (right - left): label for share, label in frame.bottom.ticks}
    down = {top + share * (bottom - top): label for share, label in frame.left.ticks}
    axes.set_xticks(list(across), list(across.values()))
    axes.set_yticks(list(down), list(down.values()), rotation=90, va="center")
    axes.tick_params(labelsize=9)

    above: dict[str, Any] = {"path_effects": _HALO, "zorder": 5, "color": "black"}
    in_points: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    axes.plot([0.04, 0.04 + frame.bar], [0.04, 0.04], lw=2, solid_capstyle="butt", transform=axes.transAxes, **above)
    axes.annotate(frame.bar_label, (0.04, 0.04), (0, 5), **in_points, **above)
    if frame.north is not None:
        turned: dict[str, Any] = {"rotation": -frame.north, "va": "center", "linespacing": 0.9, "weight": "bold"}
        axes.annotate("▲\nN", (1, 1), (-16, -18), ha="center", **in_points, **turned, **above)
