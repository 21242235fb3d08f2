"""The adjustment of a stack: one model and one uncertainty for every scene, from all the edges at once."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.geometry.polynomial import Polynomial
from rae_core.model.polynomial_model import Order, PolynomialModel
from rae_core.model.uncertainty import Uncertainty
from rae_core.stages.stack.block.projective import as_coefficients, as_homography, homography_moments, per_axis
from rae_core.stages.stack.closure import ClosedNetwork, close_loops
from rae_core.stages.stack.covariance import covariances
from rae_core.stages.stack.edges import Edge, Node
from rae_core.stages.stack.local import local_variances
from rae_core.stages.stack.network import Gauge


@dataclass(frozen=True)
class SceneCorrection:
    """From a scene's window as georeferenced to the same window of the stack's lattice."""

    model: PolynomialModel
    uncertainty: Uncertainty


def degree_of(order: Order) -> int:
    """Of the polynomials in which edges are observed."""
    return 2 if order == "projective" else order


def connect(nodes: Sequence[Node], edges: Sequence[Edge], order: Order, held: Collection[int]) -> ClosedNetwork:
    """Solve for the positions. On average the `held` scenes stay where their georeferencing puts them."""
    observations, moments = [edge.plan for edge in edges], _moments(nodes, degree_of(order))
    if order == "projective":
        observations, moments = list(map(as_homography, observations)), homography_moments(moments)
    return close_loops(observations, Gauge(held, moments))


def adjusted_models(nodes: Sequence[Node], order: Order, closed: ClosedNetwork) -> dict[int, PolynomialModel]:
    """For each scene that `connect` has tied to the datum."""
    changes = zip(closed.scenes, closed.network.corrections if closed.network else (), strict=False)
    return {
        scene: corrected(nodes[scene], order, as_coefficients(change) if order == "projective" else change)
        for scene, change in changes
    }


def corrections(
    nodes: Sequence[Node], edges: Sequence[Edge], order: Order, closed: ClosedNetwork, reference: int | None
) -> dict[int, SceneCorrection]:
    """For each scene that `connect` has tied to the datum; for none if no edge has held."""
    if closed.network is None:
        return {}
    used = [edge for edge in edges if closed.closures[edge.plan.pair].used and edge.plan.pair[0] in closed.scenes]
    busiest = Counter(scene for edge in used for scene in edge.plan.pair).most_common(1)[0][0]
    local = local_variances(nodes, used, busiest if reference is None else reference, reference is not None)
    spreads = covariances(closed.network, [node.kind for node in nodes])
    found = {}
    for (scene, model), covariance in zip(adjusted_models(nodes, order, closed).items(), spreads, strict=True):
        moves = scene != reference  # rounding must not move the reference
        model = model if moves else corrected(nodes[scene], order, np.zeros((1, 2)))
        covariance = per_axis(covariance) if order == "projective" else covariance
        covariance = np.pad(covariance * moves, (0, len(model.parameters) - len(covariance)))
        widening = np.sqrt(local[scene]).round(4)
        found[scene] = SceneCorrection(model, Uncertainty(covariance, 0.0, widening, nodes[scene].frame.grid.shape))
    return found


def corrected(node: Node, order: Order, change: np.ndarray) -> PolynomialModel:
    """A scene's model after a `change` (terms, 2). Under order 0 it keeps the linear terms of the georeferencing."""
    identity = replace(node.identity(max(degree_of(order), 1)), reported_order=order if order == "projective" else None)
    parameters = identity.parameters.copy()
    parameters[: len(change)] += change
    return identity.with_parameters(parameters)


def level(
    nodes: Sequence[Node], edges: Sequence[Edge], order: int, held: Collection[int]
) -> tuple[dict[int, tuple[Polynomial, np.ndarray]], ClosedNetwork]:
    """The same for the heights of the DEMs: for each, a plane of `order` 0 or 1 and its covariance."""
    terms = 1 + 2 * order
    observations = [edge.heights for edge in edges if edge.heights]
    closed = close_loops(observations, Gauge(held, _moments(nodes, 1)[:, :terms, :terms]))
    if closed.network is None:
        return {}, closed
    spreads = covariances(closed.network, ["dem"] * len(nodes))
    solved = zip(closed.scenes, closed.network.corrections, spreads, strict=True)
    return {scene: (plane_over(nodes[scene], values.round(9)), spread) for scene, values, spread in solved}, closed


def plane_over(node: Node, coefficients: np.ndarray) -> Polynomial:
    """Heights over a scene's window, from the coefficients (1, 1) of an offset or (3, 1) of a plane."""
    blank = Polynomial.from_affine(affine.IDENTITY, node.frame.grid.shape)
    return replace(blank, order=int(len(coefficients) > 1), coefficients=coefficients)


def _moments(nodes: Sequence[Node], order: int) -> np.ndarray:
    """(scenes, terms, terms): over each scene, the mean product of the whole stack's terms with its own."""
    corners = np.array([lattice(node.frame.grid.shape, 2) + node.origin for node in nodes]).reshape(-1, 2)
    width, height = np.ptp(corners, axis=0).astype(int).tolist()
    common = Polynomial.from_affine(affine.IDENTITY, (height, width)).with_order(order)
    moments = []
    for node in nodes:
        points = node.lattice()
        placed = points + node.origin - corners.min(axis=0)
        moments.append(common.terms(placed).T @ node.terms(points, order) / len(points))
    return np.array(moments)
