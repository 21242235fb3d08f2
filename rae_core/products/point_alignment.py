"""A DEM against points with heights: the differences at the points give its position."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.grid import inside, lattice, window_around, window_origin
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import Cause
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.raster.masks.exclusion import Cover
from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.differences import Dem, Differences
from rae_core.stages.vertical.points import heights_at, search_shift
from rae_core.stages.vertical.record import SurfaceShape
from rae_core.stages.vertical.refine import PlanFit, fit_plan
from rae_core.stages.vertical.stable import biweight
from rae_core.stages.vertical.surface import COLUMNS, SurfaceProblem, significant_shapes
from rae_core.util.robust import robust_spread

_TILE = 1024


class UnplacedError(Exception):
    """The points do not say where the DEM lies. Its text is the reason of the refusal."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


@dataclass(frozen=True)
class PlacedSurface:
    """The `model` from the DEM's working pixels to their true place, its `covariance` per axis, and what it leaves."""

    model: PolynomialModel
    covariance: np.ndarray
    problem: SurfaceProblem


def usable_points(
    frame: WorkingGridMapping, places: np.ndarray, reach: float, left_out: list[Cover], name: str, seed: int
) -> np.ndarray:
    """The numbers of the points (n, 2), in working pixels, to compare: those near the DEM that are not left out."""
    near = np.flatnonzero(inside(places, frame.grid.shape, reach))
    if not len(near):
        raise InputError(
            f"{name}: none of its points lies on the DEM. Check that longitude and latitude are not swapped, and that "
            "x and y are in the DEM's CRS."
        )
    if left_out:
        last = np.subtract(frame.georeference.shape[::-1], 1)
        pixels = np.clip(np.nan_to_num(frame.to_file(places[near])), 0, last).astype(int)
        tile, kept = (pixels // _TILE) @ [1, 2**20], np.ones(len(near), bool)
        for members in (tile == number for number in np.unique(tile)):
            window = window_around(pixels[members] + 0.5, 0)
            cols, rows = (pixels[members] - window_origin(window)).T
            kept[members] = ~np.any([cover(window)[rows, cols] for cover in left_out], axis=0)
        near = near[kept]
    if len(near) > VERTICAL.most_points:
        near = np.sort(np.random.default_rng(seed).choice(near, VERTICAL.most_points, replace=False))
    return near


@dataclass(frozen=True)
class PointComparison:
    """A `dem` with its `frame`, and points with `heights` (n,) at their true `places` (n, 2) on that working grid."""

    dem: Dem
    frame: WorkingGridMapping
    places: np.ndarray
    heights: np.ndarray
    seed: int

    @cached_property
    def pixels(self) -> np.ndarray:
        """(n, 2): where the DEM's georeferencing puts the points in its file."""
        return self.frame.to_file(self.places)

    @cached_property
    def before(self) -> np.ndarray:
        """(n,): the DEM's heights less the points', as georeferenced."""
        return heights_at(self.dem, self.pixels)[0] - self.heights if len(self.heights) else self.heights

    @cached_property
    def _to_working(self) -> np.ndarray:
        """(2, 2): from steps in the file to steps on the working grid."""
        corners = lattice(self.frame.grid.shape, 3)
        return affine.linear_part(affine.fit(self.frame.to_file(corners), corners))

    def at(self, model: PolynomialModel) -> tuple[np.ndarray, Differences]:
        """Which of the points (n,) lie on the DEM under a model, and their differences."""
        points = np.nan_to_num(model.to_template(self.places), nan=-1e6)
        heights, (slopes, bends) = heights_at(self.dem, np.nan_to_num(self.frame.to_file(points), nan=-1e6))
        on_dem = np.isfinite(heights + slopes.sum(axis=-1))
        if on_dem.sum() < VERTICAL.fewest_points:
            raise self._too_few()
        indices = np.floor(self.pixels[on_dem, ::-1]).astype(int)
        return on_dem, Differences(
            indices=indices - indices.min(axis=0),
            points=points[on_dem],
            heights=self.heights[on_dem],
            slopes=slopes[on_dem],
            before=self.before[on_dem],
            after=(heights - self.heights)[on_dem],
            bends=bends[on_dem],
        )

    def place(self, initial: affine.Map, reach: float, order: int) -> PlacedSurface:
        """From a start within `reach` working pixels of the `initial` map. Raises `UnplacedError`."""
        model = self._start(initial, reach).with_order(max(order, 1))
        free = len(model.parameters) if order else 1
        shapes: set[SurfaceShape] = {"tilt"} if len(self.heights) >= VERTICAL.fewest_samples else set()
        model, problem, fit, gain = self._settled(model, free, shapes)
        if shapes and (more := set(significant_shapes(problem.fit(COLUMNS))) - shapes):
            model, problem, fit, gain = self._settled(model, free, shapes | more)
        self._check_relief(problem.found, fit)

        # Sigma is one number for both axes, so it is that of the worse direction.
        both = fit.covariance(problem).reshape(free, 2, free, 2) / (gain * self.frame.file_pixels()) ** 2
        mean = np.trace(both, axis1=1, axis2=3) / 2
        covariance = np.zeros((len(model.parameters),) * 2)
        covariance[:free, :free] = mean * np.linalg.eigvalsh(both[0, :, 0])[-1] / max(mean[0, 0], 1e-30)
        return PlacedSurface(model, covariance, problem)

    def _start(self, initial: affine.Map, reach: float) -> PolynomialModel:
        if len(self.heights) < VERTICAL.fewest_points:
            raise self._too_few()
        claimed = self.frame.to_file(affine.apply(affine.invert(initial), self.places))
        near = inside(claimed, self.dem.shape, VERTICAL.least_reach)
        near = near if near.sum() >= VERTICAL.fewest_points else np.isfinite(claimed).all(axis=-1)
        pixels = max(reach * self.frame.file_pixels(), VERTICAL.least_reach)
        search = search_shift(self.dem, claimed[near], self.heights[near], pixels) if near.any() else None
        if search is None:
            raise self._too_few()
        if search.is_open or search.rivals:
            raise self._unknown("no texture" if search.is_open else "repetition", "fits them as well at many shifts")
        shift = -self._to_working @ search.offset
        if math.hypot(*shift) > reach + 1:
            size = math.hypot(*search.offset)
            raise UnplacedError("limit", f"The DEM fits the points at a shift of {size:.0f} px. Raise --max-shift.")
        return PolynomialModel.from_affine(affine.compose(affine.translation(*shift), initial), self.frame.grid.shape)

    def _settled(
        self, model: PolynomialModel, free: int, shapes: set[SurfaceShape]
    ) -> tuple[PolynomialModel, SurfaceProblem, PlanFit, float]:
        """Gauss-Newton steps for the `free` first terms; the last fit, and the share of an error that a step removes.

        Noise in the DEM looks like slope but does not move with the points, so a step falls short of the error, and its
        covariance with it. Steps from a pixel off to each side measure by how much.
        """

        def fitted(trial: PolynomialModel) -> tuple[SurfaceProblem, PlanFit]:
            problem = SurfaceProblem(self.at(trial)[1], self.seed)
            return problem, fit_plan(problem, trial.design(problem.found.points, np.zeros(0))[:, :free], shapes)

        def moved(trial: PolynomialModel, step: np.ndarray) -> PolynomialModel:
            parameters = trial.parameters.copy()
            parameters[: len(step)] += step @ self._to_working.T
            return trial.with_parameters(parameters)

        def back_from(step: np.ndarray) -> np.ndarray:
            return fitted(moved(model, step[None]))[1].step[0]

        gains = np.array([(back_from(-step) - back_from(step)) / 2 for step in np.eye(2)])
        directions, sizes, inverse = np.linalg.svd(gains)
        if sizes[-1] < VERTICAL.least_gain_of_a_step:
            raise self._unknown("no texture", "has more noise than relief at them")
        longer = inverse.T / np.minimum(sizes, 1) @ directions.T
        for _ in range(VERTICAL.point_steps):
            problem, fit = fitted(model)
            step = np.clip(fit.step @ longer, -2, 2)
            if np.abs(step).max() < VERTICAL.settled:
                break
            model = moved(model, step)
        else:
            problem, fit = fitted(model)
        return model, problem, fit, min(float(sizes[-1]), 1.0)

    def _check_relief(self, found: Differences, fit: PlanFit) -> None:
        """At its true place a DEM explains the points' heights far better than a plane does."""
        plane = np.column_stack([np.ones(len(found.heights)), found.points - found.points.mean(axis=0)])
        start = np.linalg.lstsq(plane, np.clip(found.heights, *np.quantile(found.heights, [0.1, 0.9])))[0]
        relief = robust_spread(found.heights - plane @ biweight(plane, found.heights, start)[0])
        if robust_spread(fit.ground.residuals) + VERTICAL.least_spread > VERTICAL.unexplained * relief:
            raise self._unknown("no texture", "fits them hardly better than a plane does")

    def _too_few(self) -> UnplacedError:
        return UnplacedError(
            "thin overlap",
            f"Fewer than {VERTICAL.fewest_points} points lie on valid heights of the DEM. Add some, or mask less.",
        )

    def _unknown(self, cause: Cause, how: str) -> UnplacedError:
        known = self.before[np.isfinite(self.before)]
        offset = f" As it lies, it is {np.median(known):+.2f} m above them (median)." if len(known) else ""
        return UnplacedError(
            cause,
            f"The position is unknown: the DEM {how}.{offset} Give points on slopes that face several ways; if the DEM "
            "may be far off, raise --max-shift.",
        )
