"""Choosing pooled matches where sharp ones would not convince the rounds."""

import math
from dataclasses import replace

from rae_core.fitting.polynomial.a_contrario import log_false_alarms
from rae_core.fitting.polynomial.mixture import fit_mixture
from rae_core.matching.dense.estimate import after_passes
from rae_core.matching.dense.passes import check_pass, field_passes, overlap_bound
from rae_core.matching.fragments.layout import overlapping_centres
from rae_core.model.records import CoarseAlignment
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.scene import Scene
from rae_core.stages.coarse.tune import trial_matches


def pooled_if_needed(scene: Scene, sharp: CoarseAlignment, settings: CoarseSettings) -> CoarseAlignment:
    """`sharp`, unless its matches are close to chance and those along a field, or of some pooling, are not."""
    if scene.shaded:
        return sharp
    chance = _log_false_alarms(scene, sharp, settings.seed)
    if chance < COARSE.sharp_enough:
        return sharp
    bent = along_finer_field(scene, sharp)
    if bent and _log_false_alarms(scene, bent, settings.seed) < COARSE.sharp_enough:
        return bent

    plain = scene.comparison("squared gradient", None, settings)
    trials = [(chance, sharp)]
    for width, size in COARSE.poolings:
        pooled = replace(
            sharp,
            comparison=replace(plain, pooling=float(width)),
            fragment_size=size,
            zone=COARSE.pooled_zone * width,
            budget=replace(sharp.budget, pooling=COARSE.pooled_bias * width),
        )
        trials.append((_log_false_alarms(scene, pooled, settings.seed), pooled))
    return min(trials, key=lambda trial: trial[0])[1]


def along_finer_field(scene: Scene, start: CoarseAlignment) -> CoarseAlignment | None:
    """The start with the searches of `--model field`, if most of the ground matches and they find it bent.

    Bends of a pixel or two hide from the survey, and yet scatter sharp matches.
    """
    area = overlap_bound(scene.reference.shape, scene.template.shape)
    if start.survey is None or start.survey.confirmed_share < COARSE.mostly_confirmed or check_pass(area).factor > 1:
        return None
    finer = after_passes(scene.pair(start.comparison, start.model), start.survey, field_passes(area)[:-3])
    return None if finer.field.rigid else replace(start, survey=finer, deformed=True)


def _log_false_alarms(scene: Scene, start: CoarseAlignment, seed: int) -> float:
    """ln NFA of trial matches, scaled to the fragments that the rounds can add."""
    size = start.fragment_size
    centres = overlapping_centres(scene.images, start.model, size, COARSE.promised_fragments, seed)
    pair = replace(scene.pair(start.comparison, start.model), field=start.followed)
    matches = trial_matches(pair, centres[: COARSE.trial_fragments], size, start.zone)
    if len(matches) < COARSE.fewest_matches:
        return math.inf
    found = log_false_alarms(matches, fit_mixture(start.model, matches).model, start.comparison.pooling)
    return found * max(len(centres) / COARSE.trial_fragments, 1)
