"""Choosing pooled matches where sharp ones would not convince the rounds."""

import math
from dataclasses import replace

from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.locate import CoarsePeak
from rae_core.stages.coarse.scene import Scene
from rae_core.stages.coarse.tune import Tuning, trial_matches
from rae_core.stages.em.a_contrario import log_false_alarms
from rae_core.stages.em.mixture import fit_mixture
from rae_core.stages.search.fragments import ImagePair
from rae_core.stages.search.layout import overlapping_centres


def zone_of(comparison: SimilarityMeasure) -> float:
    """The radius in which the rounds search."""
    return COARSE.pooled_zone * comparison.pooling or COARSE.zone


def pooled_if_needed(scene: Scene, peak: CoarsePeak, sharp: Tuning, settings: CoarseSettings) -> Tuning:
    """`sharp`, unless its matches are close to chance and those of some pooling are further from it.

    Pooled matches start from the peak, since sharp ones that found nothing may have led the model astray.
    """
    if scene.shaded or sharp.model.relief or (not peak.tried and peak.vote.score > COARSE.sharp_vote):
        return sharp
    trials = [(_log_false_alarms(scene, sharp, settings.seed), sharp)]
    if trials[0][0] > COARSE.sharp_enough:
        plain = scene.comparison("squared gradient", None, settings)
        options = [
            Tuning(peak.model, replace(plain, pooling=float(width)), size, 0.0) for width, size in COARSE.poolings
        ]
        trials += [(_log_false_alarms(scene, option, settings.seed), option) for option in options]
    return min(trials, key=lambda trial: trial[0])[1]


def _log_false_alarms(scene: Scene, tuning: Tuning, seed: int) -> float:
    """ln NFA of trial matches, scaled to the fragments that the rounds can add."""
    comparison, size = tuning.comparison, tuning.fragment_size
    centres = overlapping_centres(scene.images, tuning.model, size, 4 * COARSE.trial_fragments, seed)
    pair = ImagePair(scene.reference.pixels, scene.template.pixels, comparison, tuning.model, scene.terrain)
    matches = trial_matches(pair, centres[: COARSE.trial_fragments], size, zone_of(comparison))
    if len(matches) < COARSE.fewest_matches:
        return math.inf
    found = log_false_alarms(matches, fit_mixture(tuning.model, matches).model, comparison.pooling)
    return found * max(len(centres) / COARSE.trial_fragments, 1)
