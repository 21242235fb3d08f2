"""Searching the whole overlap for ground that lies elsewhere than a model says, and finding the stable part."""

from dataclasses import dataclass, replace

import numpy as np

from rae_core.imaging.image import WorkingImage
from rae_core.matching.dense.constants import FIELD
from rae_core.matching.dense.estimate import fit_field, measure, on_level
from rae_core.matching.dense.evidence import solved
from rae_core.matching.dense.overlay import Overlay
from rae_core.matching.dense.passes import overlap_bound, survey_passes
from rae_core.matching.dense.pieces import as_mosaic, piece_offsets
from rae_core.matching.fragments.cutting import ImagePair
from rae_core.model.field import FieldEstimate
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.util.robust import epanechnikov, tukey_weights


@dataclass(frozen=True)
class Survey:
    """An `estimate` of the field on top of `model`, which fits the share `stable` of the confirmed ground."""

    model: PolynomialModel
    estimate: FieldEstimate
    stable: float


def survey(pair: ImagePair, seed: int, datum: WorkingImage | None = None) -> Survey:
    """The pair's model is kept, unless another affine fits the ground better.

    If a `datum` is given, only the part of the reference that it covers counts.
    """
    passes = survey_passes(overlap_bound(pair.reference.shape, pair.template.shape))
    finest = Overlay(pair).coarser(passes[-1].factor)
    estimate = FieldEstimate.zero((pair.template.shape[0], pair.template.shape[1]), finest.spacing)
    for step in passes:
        level = finest.coarser(step.factor)
        present = on_level(estimate, level).field.displacement
        evidence = measure(level, estimate.field, step)
        estimate = fit_field(level, estimate, [evidence], step)

    weight = evidence.cells[0].astype(float)
    if datum:
        field = estimate.field
        weight *= datum.covers(pair.model.to_reference(field.nodes(), pair.terrain) + field.displacement)
    if np.count_nonzero(weight) < FIELD.fewest_cells:
        return Survey(pair.model, estimate, 1.0)
    # Each cell's own match keeps a seam sharp, where the field has begun to smooth it.
    own = present + np.moveaxis(solved(evidence.cells.astype(float)), 0, -1) @ finest.to_working().T
    return _on_stable_ground(finest, estimate, own, weight, seed, chosen=datum is not None)


def _on_stable_ground(
    overlay: Overlay, estimate: FieldEstimate, own: np.ndarray, weight: np.ndarray, seed: int, chosen: bool
) -> Survey:
    """The survey on the model that most of the ground follows.

    `own` (rows, cols, 2) is each cell's own match, and `weight` (rows, cols) its weight. If the ground was `chosen`
    by the user, it is stable whatever it shows.
    """
    pair, live = overlay.pair, weight > 0
    tolerance = FIELD.stable_lags * overlay.factor

    def share_within(displacement: np.ndarray, radius: float = tolerance) -> float:
        return float(np.average(np.linalg.norm(displacement[live], axis=-1) < radius, weights=weight[live]))

    if (stable := share_within(estimate.field.displacement)) > FIELD.rigid_share:
        return Survey(pair.model, estimate, stable)

    nodes = estimate.field.nodes()
    heights = pair.model.heights(nodes, pair.terrain)
    before = pair.model.predict(nodes, heights)
    model = _consensus(pair.model, nodes[live], heights[live], (before + own)[live], weight[live], tolerance, seed)
    change = before - model.predict(nodes, heights)
    # If the two models are alike, the pair's own is the more precise, and the new one must fit more ground. If they
    # differ, the pair's own may lean across a seam, and the search around it has favoured it. Then less suffices.
    alike = np.linalg.norm(change[live], axis=-1).max() < 2 * tolerance
    margin = FIELD.better_share if alike else 1 / FIELD.better_share
    if share_within(own + change) < margin * share_within(own):
        model, change = pair.model, np.zeros_like(change)
    estimate, own = estimate.plus(change), own + change
    if chosen:
        return Survey(model, estimate, 1.0)

    offsets = piece_offsets(own[live], weight[live], 2 * tolerance)
    on_model = replace(overlay, pair=replace(pair, model=model))
    if offsets and (mosaic := as_mosaic(on_model, estimate, offsets)):
        return Survey(model, mosaic, 1.0 if np.linalg.norm(offsets[0]) < tolerance else 0.0)
    stable = share_within(estimate.field.displacement, tolerance / 2)
    if stable >= FIELD.least_stable:
        return Survey(model, estimate, stable)
    return _through_the_middle(Survey(model, estimate, stable), heights)


def _through_the_middle(found: Survey, heights: np.ndarray) -> Survey:
    """With no stable majority, the model runs through the middle of the displacement. `heights` are the cells'."""
    model, estimate = found.model, found.estimate
    nodes, covered = estimate.field.nodes(), estimate.overlap > 0
    design = model.design(nodes, heights)
    placed = model.predict(nodes, heights) + estimate.field.displacement
    parameters = np.linalg.lstsq(design[covered], placed[covered])[0]
    parameters[0] += np.median((placed - design @ parameters)[covered], axis=0)
    change = design @ (model.parameters - parameters)
    return Survey(model.with_parameters(parameters), estimate.plus(change), found.stable)


def _consensus(
    model: PolynomialModel,
    points: np.ndarray,
    heights: np.ndarray,
    targets: np.ndarray,
    weight: np.ndarray,
    tolerance: float,
    seed: int,
) -> PolynomialModel:
    """The affine, with any relief term of `model`, that takes the most points (n, 2) to their targets: RANSAC."""
    model = model.with_order(1)
    design, some = model.design(points, heights), slice(None, None, 1 + len(points) // 2000)
    # Each trial is a least-squares fit to one point more than it has terms. All are solved at once.
    drawn = np.random.default_rng(seed).integers(len(points), size=(FIELD.ransac_trials, design.shape[1] + 1))
    trials = np.linalg.pinv(design[drawn]) @ targets[drawn]
    support = epanechnikov(targets[some] - design[some] @ trials, tolerance) @ weight[some]
    if not support.any():
        return model
    parameters = trials[np.argmax(support)]
    for _ in range(5):
        root = np.sqrt(weight * tukey_weights(targets - design @ parameters, 2 * tolerance))[:, None]
        parameters = parameters + np.linalg.lstsq(design * root, (targets - design @ parameters) * root)[0]
    return model.with_parameters(parameters)
