"""Tying fixed scenes to the frame of their archive, so that new scenes can be adjusted without all the others.

A tie is an edge from the `DATUM` to a fixed scene, which observes the correction that the archive holds for it, with
its uncertainty. The adjustment treats it as any other edge, so a loop through two fixed scenes is tested too.
"""

from dataclasses import dataclass

import numpy as np

from rae_core.geometry.polynomial import Polynomial
from rae_core.model.polynomial_model import prediction_variance
from rae_core.stages.stack.adjust import SceneCorrection
from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.edges import Edge, Node, projection
from rae_core.stages.stack.graph import DATUM
from rae_core.stages.stack.network import Observation


@dataclass(frozen=True)
class FixedCorrection:
    """What an archive holds for a scene: a `correction` of the window at `origin` (col, row) of the stack's lattice.

    For a DEM, `heights` has the polynomial by which it is too high over that window, and its covariance. If the
    pixels at hand are `corrected` already, only the uncertainties apply to them.
    """

    correction: SceneCorrection
    origin: np.ndarray
    heights: tuple[Polynomial, np.ndarray] | None = None
    corrected: bool = False


def observed(observation: Observation) -> np.ndarray:
    """(terms, axes): the correction that a tie observes."""
    return np.linalg.solve(observation.design[1], observation.measured)


def tie(scene: int, node: Node, held: FixedCorrection, order: int, height_order: int) -> Edge:
    """The edge from the datum to a fixed scene, whose pixels are at hand in the window of `node`."""
    points = node.lattice()
    there = points + node.origin - held.origin
    (left, top), (right, bottom) = (node.origin + corner for corner in (points.min(axis=0), points.max(axis=0)))

    def observation(
        order: int, values: np.ndarray, design: np.ndarray, covariance: np.ndarray, limits: tuple[float, float]
    ) -> Observation:
        terms = node.terms(points, order)
        project = projection(terms)
        gain = project @ design
        spread = gain @ covariance @ gain.T + STACK.least_tie_sigma**2 * np.eye(len(gain))
        measured = project @ values * (not held.corrected)
        ends = np.array([project @ terms] * 2)
        return Observation((DATUM, scene), ends, measured, spread, 0.0, limits, (left, top, right, bottom))

    model, uncertainty = held.correction.model, held.correction.uncertainty
    design = model.design(there, np.zeros(0))
    plan = observation(order, model.to_reference(there) - there, design, uncertainty.covariance, STACK.misclosures)
    heights = None
    if held.heights:
        surface, covariance = held.heights
        heights = observation(height_order, surface(there), surface.terms(there), covariance, STACK.height_misclosures)
    rest = uncertainty.variance(design, there) - prediction_variance(design, uncertainty.covariance)
    local = np.array([np.zeros(len(points)), np.maximum(rest, 0)])
    covers = np.array([np.zeros(len(points), bool), np.ones(len(points), bool)])
    return Edge(plan, heights, local, covers, np.array([points, points]))
