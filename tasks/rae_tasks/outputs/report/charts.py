"""The charts of a registration: its misplacement, and the histogram of two DEMs' differences."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from rae_core.products.misplacement import Profile, Statistics
from rae_tasks.outputs.report.file_views import HeightDifference
from rae_tasks.outputs.report.maps import height_limit

_BLUE, _ORANGE, _GREY = "#1f5fbf", "#d9730d", "#8a94a1"
_MOST_DOTS, _FEWEST_IN_A_BIN = 2000, 3


def draw_scatter(axes: Axes, offsets: np.ndarray, statistics: Statistics) -> None:
    """Offsets (n, 2) as they lie in the image, with rows running down, and the circle of their CE90."""
    reach = 1.25 * max(float(np.quantile(np.linalg.norm(offsets, axis=1), 0.99)), 1e-3)
    axes.axhline(0, color=_GREY, lw=0.6)
    axes.axvline(0, color=_GREY, lw=0.6)
    axes.plot(*offsets[:_MOST_DOTS].T, ".", color=_BLUE, ms=3 if len(offsets) > 200 else 6, alpha=0.6, mew=0)
    axes.add_patch(Circle((0, 0), statistics.ce90, fill=False, color=_ORANGE, lw=1.2))
    axes.plot(*statistics.mean, "+", color="black", ms=8)
    axes.set(xlim=(-reach, reach), ylim=(reach, -reach), xlabel="across, px", aspect=1)
    axes.locator_params(nbins=4)


def draw_profile(axes: Axes, profile: Profile, after: bool) -> None:
    """The mean offset across and down in each bin, within a band of one standard deviation."""
    means, spreads = (profile.after, profile.after_std) if after else (profile.before, profile.before_std)
    shown = profile.points >= min(_FEWEST_IN_A_BIN, profile.points.max())
    at, means, spreads = profile.at[shown], means[shown], spreads[shown]
    for mean, spread, colour, name in zip(means.T, spreads.T, (_BLUE, _ORANGE), ("across", "down"), strict=True):
        axes.fill_between(at, mean - spread, mean + spread, color=colour, alpha=0.18, lw=0)
        axes.plot(at, mean, ".-", color=colour, label=name, lw=1.2, ms=4)
    if after:
        axes.axhline(0, color=_GREY, lw=0.6)
    axes.set_ylabel("after, px" if after else "before, px")
    axes.locator_params(nbins=4)


def draw_histogram(axes: Axes, difference: HeightDifference) -> None:
    """Of the height differences before and after, as shares of the ground."""
    limit = height_limit(difference.after)
    if np.isfinite(difference.before).any():  # a peak that is far off must show, but not flatten the other
        limit = max(limit, min(height_limit(difference.before), 3 * limit), 1.3 * abs(np.nanmedian(difference.before)))
    limit = min(limit, difference.limit)
    edges = np.linspace(-limit, limit, 102)
    for name, values, colour in (("before", difference.before, _GREY), ("after", difference.after, _BLUE)):
        values = values[np.isfinite(values)]
        if values.size:
            shares = 100 * np.histogram(values, edges)[0] / values.size
            label = f"{name}: median {np.median(values):+z.2f} m"
            axes.stairs(shares, edges, fill=True, color=colour, alpha=0.6, label=label)
    axes.axvline(0, color="black", lw=0.6)
    axes.set(xlabel="template less reference, m", ylabel="% of the ground", ylim=(0, 1.3 * axes.get_ylim()[1]))
    axes.legend(loc="upper center", ncols=2, fontsize=9, columnspacing=1, handlelength=1, framealpha=1)
