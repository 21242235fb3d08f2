"""Finding ground that lies elsewhere than the model says, and choosing the ground that the polynomial follows."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from rae_core.fitting.polynomial.pieces import two_pieces
from rae_core.matching.fragments.stable import StableReference
from rae_core.model.alignment import Alignment
from rae_core.passes.survey import survey
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.steps.trials import Trials


def survey_ground(problem: Problem, alignment: Alignment) -> Alignment:
    """Not where the model places an image on a DEM: a survey's would be too rough for that."""
    return alignment if problem.stated.lean else survey(problem.pair, alignment, problem.settings.seed)


def choose_datum(problem: Problem, alignment: Alignment) -> Alignment:
    """The user's stable ground if there is any; else the largest rigid piece, if the ground is in pieces."""
    pair, estimate = problem.pair, alignment.estimate
    if estimate is None:
        return alignment
    if pair.stable is not None:
        return replace(
            alignment, datum="thin stable" if StableReference.of(pair.reference, pair.stable).thin else "stable"
        )
    if estimate.pieces.any() and not alignment.deformed:  # a mosaic, whose steps are large enough for the survey
        return replace(alignment, datum="piece", pieces=estimate.pieces)

    matches = Trials.spread(problem, alignment, alignment.fragment_size, COARSE.datum_fragments).matches(alignment)
    found = two_pieces(matches, alignment.model.with_order(1))
    if found is None:
        return alignment
    model, piece = found
    nodes = estimate.field.nodes()
    nearest = KDTree(matches.template[piece >= 0]).query(nodes)[1]
    change = alignment.model.to_reference(nodes, pair.terrain) - model.to_reference(nodes, pair.terrain)
    pieces = piece[piece >= 0][nearest].astype(np.uint8)
    return replace(alignment, model=model, estimate=estimate.plus(change), deformed=False, datum="piece", pieces=pieces)
