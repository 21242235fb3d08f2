"""From the registration of a pair to what it says about the corrections of its two scenes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import PointMap, inside, lattice
from rae_core.model.polynomial_model import PolynomialModel, prediction_variance
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.graph import ScenePair
from rae_core.stages.stack.network import Observation


@dataclass(frozen=True)
class Node:
    """A scene in the adjustment. Its `frame` is a window at `origin` (col, row) of the stack's working lattice."""

    frame: WorkingGridMapping
    origin: np.ndarray
    kind: str

    def identity(self, order: int) -> PolynomialModel:
        """The model that leaves the scene where its georeferencing puts it."""
        return PolynomialModel.from_affine(affine.IDENTITY, self.frame.grid.shape).with_order(order)

    def terms(self, points: np.ndarray, order: int) -> np.ndarray:
        """(..., terms) at pixels (..., 2) of its window. Order 0 is a constant."""
        return self.identity(order).design(points, np.zeros(0))

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Which pixels (..., 2) of its window are in its file."""
        return inside(self.frame.to_file(points), self.frame.georeference.shape, 1e-3)

    def lattice(self) -> np.ndarray:
        """(nodes², 2): where local errors are kept."""
        return lattice(self.frame.grid.shape, STACK.nodes)


@dataclass(frozen=True)
class Fit:
    """A linear model: `design` gives its terms (..., n) at a template's file pixels, and `covariance` is (n, n)."""

    design: Callable[[np.ndarray], np.ndarray]
    covariance: np.ndarray


@dataclass(frozen=True)
class RegisteredPair:
    """A pair's registration, between the pixels of its two files. Lengths are pixels of the reference file.

    `variance` is the whole error at template pixels, and `fit` the part that is smooth over the scene. `pixel` is
    the working pixel. Between two DEMs, `heights` has the coefficients (n, 1) and the fit of their difference.
    Where the ground moves, the polynomial may have taken up some of that motion, and `leeway` is its variance.
    A short edge does so most, and that adds up over as many `repeats` as it takes to span the series.
    """

    to_reference: PointMap
    to_template: PointMap
    variance: Callable[[np.ndarray], np.ndarray]
    fit: Fit
    pixel: float
    heights: tuple[np.ndarray, Fit] | None = None
    leeway: float = 0.0
    repeats: float = 1.0


@dataclass(frozen=True)
class Edge:
    """What a pair observes of positions and, between two DEMs, of heights.

    For the lattice of the reference and that of the template, each (2, nodes², ...): the `local` variance that
    the polynomial's covariance leaves out, whether the other scene `covers` the node, and its pixel `across` there.
    """

    plan: Observation
    heights: Observation | None
    local: np.ndarray
    covers: np.ndarray
    across: np.ndarray


def observe(pair: ScenePair, nodes: tuple[Node, Node], registered: RegisteredPair, order: int) -> Edge | None:
    """None if the overlap is a sliver. Lengths come out in the stack's working pixels.

    A template pixel x and its match y show the same ground, so x + D_template(x) = y + D_reference(y), where D is a
    scene's correction. That is projected on the polynomials of `order` over the overlap, and so is its covariance.
    """
    first, second = nodes

    def to_first(points: np.ndarray) -> np.ndarray:
        return first.frame.to_working(registered.to_reference(second.frame.to_file(points)))

    to_second = second.frame.to_working(registered.to_template(first.frame.to_file(first.lattice())))
    in_first, in_second = (
        np.array([first.lattice(), to_first(second.lattice())]),
        np.array([to_second, second.lattice()]),
    )
    covers = first.holds(in_first) & second.holds(in_second)
    if not affine.spans_plane(seeds := in_second[covers]):
        return None
    x = lattice((1, 1), STACK.samples) * np.ptp(seeds, axis=0) + seeds.min(axis=0)
    shared = first.holds(to_first(x)) & second.holds(x)
    x = x[shared] if shared.mean() > 0.25 else seeds
    y, pixels = to_first(x), second.frame.to_file(x)
    gap, unit = y + first.origin - x - second.origin, 1 / first.frame.file_pixels()
    left, top, right, bottom = (np.hstack([x.min(axis=0), x.max(axis=0)]) + np.tile(second.origin, 2)).tolist()

    def observation(order: int, values: np.ndarray, fit: Fit, unit: float, limits: tuple[float, float]) -> Observation:
        project = projection(second.terms(x, order))
        ends = np.array([project @ first.terms(y, order), project @ second.terms(x, order)])
        gain = unit * project @ fit.design(pixels)
        return Observation(
            pair, ends, project @ values, gain @ fit.covariance @ gain.T, 0.0, limits, (left, top, right, bottom)
        )

    everywhere = second.frame.to_file(np.nan_to_num(in_second))
    rest = registered.variance(everywhere) - prediction_variance(
        registered.fit.design(everywhere), registered.fit.covariance
    )
    # Relief that the pair fitted is not in a scene's polynomial, so it counts as error.
    smooth = second.terms(in_second, order) @ np.linalg.lstsq(second.terms(x, order), gap)[0]
    missed = np.sum((in_first + first.origin - in_second - second.origin - smooth) ** 2, axis=-1) / 2
    local = np.nan_to_num(np.maximum(rest, 0) * unit**2 + missed)

    least, most = (limit * registered.pixel * unit for limit in STACK.misclosures)
    plan = observation(order, gap, registered.fit, unit, (least, most))
    roughness = float(np.median(local[covers])) + registered.leeway * unit**2
    of_chain = (registered.repeats**2 - 1) * (roughness + float(np.trace(plan.covariance)))
    plan = replace(plan, roughness=roughness + of_chain)
    heights = None
    if registered.heights:
        coefficients, fit = registered.heights
        values = fit.design(pixels) @ coefficients
        heights = observation(int(len(coefficients) > 1), values, fit, 1.0, STACK.height_misclosures)
    return Edge(plan, heights, local.astype(np.float32), covers, np.array([in_second[0], in_first[1]], np.float32))


def projection(terms: np.ndarray) -> np.ndarray:
    """(terms, n): from values at n points to coefficients of the orthonormal polynomials that Gram-Schmidt gives."""
    basis, triangle = np.linalg.qr(terms)
    return (basis * np.where(np.diag(triangle) < 0, -1, 1)).T / np.sqrt(len(terms))
