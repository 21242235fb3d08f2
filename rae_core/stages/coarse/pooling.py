"""Choosing pooled matches where sharp ones would not convince the rounds."""

import math
from dataclasses import replace

from rae_core.matching.fit.a_contrario import log_false_alarms
from rae_core.matching.fit.mixture import fit_mixture
from rae_core.matching.fragments.cutting import ImagePair
from rae_core.matching.fragments.layout import overlapping_centres
from rae_core.model.records import CoarseAlignment
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.deformable import along_finer_field
from rae_core.stages.coarse.scene import Scene
from rae_core.stages.coarse.tune import trial_matches


def pooled_if_needed(scene: Scene, sharp: CoarseAlignment, settings: CoarseSettings) -> CoarseAlignment:
    """`sharp`, unless its matches are close to chance and those along a field, or of some pooling, are not."""
    if scene.shaded or (chance := _log_false_alarms(scene, sharp, settings.seed)) < COARSE.sharp_enough:
        return sharp
    if (bent := along_finer_field(scene, sharp)) and _log_false_alarms(
        scene, bent, settings.seed
    ) < COARSE.sharp_enough:
        return bent
    plain, trials = scene.comparison("squared gradient", None, settings), [(chance, sharp)]
    for width, size in COARSE.poolings:
        comparison = replace(plain, pooling=float(width))
        zone, bias = COARSE.pooled_zone * width, math.hypot(sharp.bias, COARSE.pooled_bias * width)
        pooled = replace(sharp, comparison=comparison, fragment_size=size, zone=zone, bias=bias)
        trials.append((_log_false_alarms(scene, pooled, settings.seed), pooled))
    return min(trials, key=lambda trial: trial[0])[1]


def _log_false_alarms(scene: Scene, start: CoarseAlignment, seed: int) -> float:
    """ln NFA of trial matches, scaled to the fragments that the rounds can add."""
    size, (reference, template) = start.fragment_size, scene.images
    centres = overlapping_centres(scene.images, start.model, size, 4 * COARSE.trial_fragments, seed)
    pair = ImagePair(reference.pixels, template.pixels, start.comparison, start.model, scene.terrain, start.followed)
    matches = trial_matches(pair, centres[: COARSE.trial_fragments], size, start.zone)
    if len(matches) < COARSE.fewest_matches:
        return math.inf
    found = log_false_alarms(matches, fit_mixture(start.model, matches).model, start.comparison.pooling)
    return found * max(len(centres) / COARSE.trial_fragments, 1)
