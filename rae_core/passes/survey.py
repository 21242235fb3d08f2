"""Searching the whole overlap for ground that lies elsewhere than a model says, and finding the stable part."""

from dataclasses import replace

import numpy as np

from rae_core.fitting.field.constants import FIELD
from rae_core.fitting.field.mosaic import as_mosaic, piece_offsets
from rae_core.matching.fragments.stable import StableReference
from rae_core.matching.measurements import solved
from rae_core.matching.overlay import Overlay
from rae_core.model.alignment import Alignment
from rae_core.model.pair import Pair
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.passes.loop import measure, run_passes
from rae_core.passes.schedule import survey_passes
from rae_core.util.robust import epanechnikov, reweighted_fit, sampled_fits


def survey(pair: Pair, alignment: Alignment, seed: int) -> Alignment:
    """With the `estimate` of the field. The `model` is kept, unless another affine fits the stable ground better.

    If the user has named the stable ground, only that counts, whatever it shows.
    """
    *coarser, last = survey_passes(pair.area)
    alignment = run_passes(pair, replace(alignment, estimate=None, deformed=False), coarser)
    overlay, measured = Overlay(pair, alignment, last.matcher.factor), measure(pair, alignment, last.matcher)
    estimate = last.fit(overlay, measured)
    alignment, field, weight = replace(alignment, estimate=estimate), estimate.field, measured.cells[0].astype(float)
    if pair.stable is not None:
        placed = alignment.model.to_reference(field.nodes(), pair.terrain) + field.displacement
        weight *= StableReference.of(pair.reference, pair.stable).image.covers(placed)
    tolerance = FIELD.stable_lags * overlay.factor
    if (
        np.count_nonzero(weight) < FIELD.fewest_cells
        or _share(field.displacement, weight, tolerance) > FIELD.rigid_share
    ):
        return alignment

    # Each cell's own match keeps a seam sharp, where the field has begun to smooth it.
    steps = np.moveaxis(solved(measured.cells.astype(float)), 0, -1) @ overlay.to_working().T
    matches = overlay.estimate.field.at_mesh(field.nodes()) + steps
    alignment = _on_majority(pair, alignment, matches, weight, tolerance, seed)
    if pair.stable is not None:
        return alignment

    overlay, live = replace(overlay, alignment=alignment), weight > 0
    matches += overlay.estimate.field.displacement - field.displacement
    offsets = piece_offsets(matches[live], weight[live], 2 * tolerance)
    if offsets and (mosaic := as_mosaic(overlay, offsets)):
        return replace(alignment, estimate=mosaic, deformed=bool(np.linalg.norm(offsets[0]) >= tolerance))
    if _share(overlay.estimate.field.displacement, weight, tolerance / 2) >= FIELD.least_stable:
        return alignment
    return replace(alignment.under(_through_the_middle(overlay), pair.terrain), deformed=True)


def after_rounds(pair: Pair, start: Alignment, model: PolynomialModel, guide: PolynomialModel) -> Alignment:
    """The `model` of the rounds, with the survey as a displacement from it. The paper's start is surveyed only now."""
    if start.estimate is None:
        return run_passes(pair, replace(start, model=model), survey_passes(pair.area))
    if not (start.deformed or start.estimate.field.displacement.any()):
        start = replace(start, model=guide)  # where the survey found nothing, the best model of the rounds knows more
    return start.under(model, pair.terrain)


def _share(displacement: np.ndarray, weight: np.ndarray, radius: float) -> float:
    """Of the `weight` (rows, cols), on cells whose displacement (rows, cols, 2) is within the `radius`."""
    return float(np.average(np.linalg.norm(displacement, axis=-1) < radius, weights=weight))


def _on_majority(
    pair: Pair, alignment: Alignment, matches: np.ndarray, weight: np.ndarray, tolerance: float, seed: int
) -> Alignment:
    """On the affine, with any relief term, that the cells' `matches` (rows, cols, 2) support most, by RANSAC."""
    model, live = alignment.model.with_order(1), weight > 0
    nodes, matches, weight = alignment.surveyed.field.nodes()[live], matches[live], weight[live]
    design = model.design(nodes, model.heights(nodes, pair.terrain))
    targets, some = alignment.model.to_reference(nodes, pair.terrain) + matches, np.s_[:: 1 + len(nodes) // 2000]
    samples = np.random.default_rng(seed).integers(len(nodes), size=(FIELD.ransac_trials, design.shape[1] + 1))
    trials = sampled_fits(design, targets, samples)
    best = trials[np.argmax(epanechnikov(targets[some] - design[some] @ trials, tolerance) @ weight[some])]
    parameters = reweighted_fit(design, targets, best, [2 * tolerance] * 5, weight)
    # If the two models are alike, the present one is the more precise, and the new one must fit more ground. If they
    # differ, the present one may lean across a seam, and the search around it has favoured it. Then less suffices.
    residuals = targets - design @ parameters
    alike = np.linalg.norm(residuals - matches, axis=-1).max() < 2 * tolerance
    margin = FIELD.better_share if alike else 1 / FIELD.better_share
    if _share(residuals, weight, tolerance) <= margin * _share(matches, weight, tolerance):
        return alignment
    return alignment.under(model.with_parameters(parameters), pair.terrain)


def _through_the_middle(overlay: Overlay) -> PolynomialModel:
    """With no stable majority, the model runs through the middle of the displacement."""
    model, field, covered = overlay.alignment.model, overlay.estimate.field, overlay.estimate.overlap > 0
    nodes = field.nodes()[covered]
    design = model.design(nodes, model.heights(nodes, overlay.pair.terrain))
    placed = design @ model.parameters + field.displacement[covered]
    parameters = np.linalg.lstsq(design, placed)[0]
    parameters[0] += np.median(placed - design @ parameters, axis=0)
    return model.with_parameters(parameters)
