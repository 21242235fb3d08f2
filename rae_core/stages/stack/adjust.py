"""The adjustment of a stack: one model and one uncertainty for every scene, from all the edges at once."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.polynomial import Polynomial
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.uncertainty import Uncertainty
from rae_core.stages.stack.closure import ClosedNetwork, close_loops
from rae_core.stages.stack.covariance import covariances
from rae_core.stages.stack.edges import Edge, Node
from rae_core.stages.stack.local import local_variances
from rae_core.stages.stack.network import Datum


@dataclass(frozen=True)
class Correction:
    """From a scene's window as georeferenced to the same window of the stack's lattice."""

    model: PolynomialModel
    uncertainty: Uncertainty


def connect(
    nodes: Sequence[Node], edges: Sequence[Edge], order: int, held: Mapping[int, PolynomialModel | None]
) -> ClosedNetwork:
    """Solve for the positions. On average the `held` scenes keep their models, or with None their georeferencing."""
    shifts = {}
    for scene, model in held.items():
        identity = nodes[scene].identity(order)
        shifts[scene] = (model or identity).with_order(order).parameters - identity.parameters
    return close_loops([edge.plan for edge in edges], Datum(shifts, _moments(nodes, order)))


def corrections(
    nodes: Sequence[Node], edges: Sequence[Edge], order: int, closed: ClosedNetwork, reference: int | None
) -> dict[int, Correction]:
    """For each scene that `connect` has tied to the datum; for none if no edge has held."""
    if closed.network is None:
        return {}
    used = [edge for edge in edges if closed.closures[edge.plan.pair].used and edge.plan.pair[0] in closed.scenes]
    busiest = Counter(scene for edge in used for scene in edge.plan.pair).most_common(1)[0][0]
    local = local_variances(nodes, used, busiest if reference is None else reference, reference is not None)
    spreads = covariances(closed.network, [node.kind for node in nodes])
    found = {}
    for scene, shift, covariance in zip(closed.scenes, closed.network.corrections, spreads, strict=True):
        identity, moves = nodes[scene].identity(order), scene != reference  # rounding must not move the reference
        widening = np.sqrt(local[scene]).round(4)
        uncertainty = Uncertainty(covariance * moves, 0.0, widening, nodes[scene].frame.grid.shape)
        found[scene] = Correction(identity.with_parameters(identity.parameters + shift * moves), uncertainty)
    return found


def level(
    nodes: Sequence[Node], edges: Sequence[Edge], order: int, held: Mapping[int, Polynomial | None]
) -> tuple[dict[int, tuple[Polynomial, np.ndarray]], ClosedNetwork]:
    """The same for the heights of the DEMs, with planes of `order` 0 or 1. The `held` keep theirs on average."""
    blank = {scene: Polynomial.from_affine(affine.IDENTITY, node.frame.grid.shape) for scene, node in enumerate(nodes)}
    terms, targets = 1 + 2 * order, {}
    for scene, plane in held.items():
        points = nodes[scene].lattice()
        heights = plane(points)[:, 0] if plane else np.zeros(len(points))
        targets[scene] = np.linalg.lstsq(nodes[scene].terms(points, order), heights[:, None])[0]
    observations = [edge.heights for edge in edges if edge.heights]
    closed = close_loops(observations, Datum(targets, _moments(nodes, 1)[:, :terms, :terms]))
    if closed.network is None:
        return {}, closed
    solved = zip(
        closed.scenes, closed.network.corrections, covariances(closed.network, ["dem"] * len(nodes)), strict=True
    )
    return {
        scene: (replace(blank[scene], order=order, coefficients=coefficients.round(9)), covariance)
        for scene, coefficients, covariance in solved
    }, closed


def _moments(nodes: Sequence[Node], order: int) -> np.ndarray:
    """(scenes, terms, terms): over each scene, the mean product of the whole stack's terms with its own."""
    points = np.array([node.lattice() for node in nodes])
    placed = points + np.array([node.origin for node in nodes])[:, None]
    corner, (width, height) = placed.min(axis=(0, 1)), np.ptp(placed, axis=(0, 1)).astype(int).tolist()
    common = Polynomial.from_affine(affine.IDENTITY, (height, width)).with_order(order).terms(placed - corner)
    own = np.array([node.terms(at, order) for node, at in zip(nodes, points, strict=True)])
    return common.transpose(0, 2, 1) @ own / points.shape[1]
