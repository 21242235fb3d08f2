"""The start of a pair that no one affine fits."""

from dataclasses import replace

from rae_core.matching.dense.constants import FIELD
from rae_core.matching.dense.estimate import after_passes
from rae_core.matching.dense.passes import check_pass, field_passes, overlap_bound
from rae_core.matching.dense.significance import held_out_score
from rae_core.matching.dense.survey import survey
from rae_core.matching.fragments.cutting import ImagePair
from rae_core.model.records import CoarseAlignment
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.locate import CoarsePeak
from rae_core.stages.coarse.scene import Scene
from rae_core.stages.coarse.tune import retune


def rescored(scene: Scene, peak: CoarsePeak, settings: CoarseSettings) -> CoarsePeak:
    """An indecisive peak with the score of a field around it, if that is the stronger.

    Relief or a seam spreads the vote over many alignments, each of which fits a part of the ground.
    """
    if peak.vote.score < FIELD.promising * settings.min_vote:
        return peak
    score, lead = held_out_score(
        ImagePair(scene.reference.pixels, scene.template.pixels, peak.comparison, peak.model, scene.terrain)
    )
    vote = replace(peak.vote, score=score / FIELD.held_out_margin, lead=lead / FIELD.held_out_margin)
    return max(peak, replace(peak, vote=vote, bent=True), key=lambda each: each.strength(settings))


def with_survey(scene: Scene, start: CoarseAlignment, settings: CoarseSettings) -> CoarseAlignment:
    """The start moved onto the stable ground, with the displacement of the rest."""
    pair = ImagePair(scene.reference.pixels, scene.template.pixels, start.comparison, start.model, scene.terrain)
    found = survey(pair, settings.seed)
    if found.stable < FIELD.rigid_share or found.model is not start.model:
        # The features were chosen while much of the ground lay elsewhere.
        tuning = retune(scene, replace(pair, model=found.model, field=found.estimate.field), settings)
        if tuning.comparison.features != start.comparison.features:
            found = survey(replace(pair, model=found.model, comparison=tuning.comparison), settings.seed)
        start = replace(start, comparison=tuning.comparison, fragment_size=tuning.fragment_size, bias=tuning.bias)
    return replace(start, model=found.model, survey=found.estimate, deformed=found.stable < FIELD.least_stable)


def along_finer_field(scene: Scene, start: CoarseAlignment) -> CoarseAlignment | None:
    """The start with the searches of `--model field`, if most of the ground matches and they find it bent.

    Bends of a pixel or two hide from the survey, and yet scatter sharp matches.
    """
    area = overlap_bound(scene.reference.shape, scene.template.shape)
    if start.survey is None or start.survey.confirmed_share < FIELD.mostly_confirmed or check_pass(area).factor > 1:
        return None
    pair = ImagePair(scene.reference.pixels, scene.template.pixels, start.comparison, start.model, scene.terrain)
    finer = after_passes(pair, start.survey, field_passes(area)[:-2])
    return None if finer.field.rigid else replace(start, survey=finer, deformed=True)
