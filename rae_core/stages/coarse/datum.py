"""Choosing the ground that the polynomial follows, where parts of it have moved against each other."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from rae_core.fitting.polynomial.pieces import two_pieces
from rae_core.matching.fragments.layout import overlapping_centres
from rae_core.matching.fragments.stable import StableReference
from rae_core.model.records import CoarseAlignment
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.scene import Scene
from rae_core.stages.coarse.tune import trial_matches


def with_datum(scene: Scene, start: CoarseAlignment, stable: StableReference | None, seed: int) -> CoarseAlignment:
    """The user's `stable` ground if there is any; else the largest rigid piece, if the ground is in pieces."""
    survey = start.survey
    assert survey is not None
    if stable:
        return replace(start, datum="thin stable" if stable.thin else "stable")
    if survey.pieces.any() and not start.deformed:  # a mosaic, whose steps are large enough for the survey
        return replace(start, datum="piece", pieces=survey.pieces)
    if start.comparison.pooling:
        return start

    centres = overlapping_centres(scene.images, start.model, start.fragment_size, COARSE.datum_fragments, seed)
    pair = replace(scene.pair(start.comparison, start.model), field=survey.field)
    matches = trial_matches(pair, centres, start.fragment_size, start.zone)
    matches = replace(matches, reference=matches.reference + survey.field.at(matches.template))
    found = two_pieces(matches, start.model.with_order(1))
    if found is None:
        return start

    model, piece = found
    nodes = survey.field.nodes()
    nearest = KDTree(matches.template[piece >= 0]).query(nodes)[1]
    pieces = piece[piece >= 0][nearest].astype(np.uint8)
    change = start.model.to_reference(nodes, scene.terrain) - model.to_reference(nodes, scene.terrain)
    return replace(start, model=model, survey=survey.plus(change), deformed=False, datum="piece", pieces=pieces)
