"""From an alignment that stands out to the start of the rounds: tune, survey, pool if need be, and set the datum."""

from dataclasses import replace

from rae_core.geometry import affine
from rae_core.imaging.image import WorkingImage
from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.matching.dense.constants import FIELD
from rae_core.matching.dense.survey import survey
from rae_core.matching.fragments.stable import StableReference
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import CoarseAlignment
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.datum import with_datum
from rae_core.stages.coarse.locate import CoarsePeak
from rae_core.stages.coarse.pooling import pooled_if_needed
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.refusal import is_thin
from rae_core.stages.coarse.scene import Scene
from rae_core.stages.coarse.tune import Tuning, retune, tune


def unprepared(problem: Problem) -> CoarseAlignment:
    """The start that the georeferencing gives, with the paper's way to match."""
    model = PolynomialModel.from_affine(problem.initial, problem.scene.template.shape)
    rotation, scale = affine.rotation_and_scale(problem.initial)
    return CoarseAlignment(model, rotation, scale, problem.max_shift, model, problem.max_shift, SimilarityMeasure())


def prepared(problem: Problem, peak: CoarsePeak) -> CoarseAlignment:
    """The start at a peak, with the way to match that suits the pair."""
    scene, settings, start = problem.scene, problem.settings, unprepared(problem)
    if settings.strategy == "paper":
        rotation, scale = affine.rotation_and_scale(peak.model.tangent())
        zone = COARSE.vote_error * peak.factor
        return replace(start, model=peak.model.with_relief(None), rotation=rotation, scale=scale, zone=zone)

    relief = scene.relief((0.0, 0.0))
    tuning = tune(scene, peak, relief, settings)
    start = _with_tuning(replace(start, model=tuning.model, zone=COARSE.zone, possible_relief=relief), tuning)
    if scene.lean is None:  # an image is placed on the DEM by this model, and a survey's would be too rough for that
        stable = None if scene.stable is None else StableReference.of(scene.reference, scene.stable)
        start = _with_survey(scene, start, stable.image if stable else None, settings)
        start = replace(start, shared=_shared_by_lighting(scene, start.comparison))
        if peak.tried or peak.vote.score <= COARSE.sharp_vote:
            start = pooled_if_needed(scene, start, settings)
        start = with_datum(scene, start, stable, settings.seed)
    return replace(start, bias=start.budget.total, cause="thin overlap" if is_thin(scene, start.model) else None)


def _with_tuning(start: CoarseAlignment, tuning: Tuning) -> CoarseAlignment:
    return replace(start, comparison=tuning.comparison, fragment_size=tuning.fragment_size, budget=tuning.budget)


def _with_survey(
    scene: Scene, start: CoarseAlignment, datum: WorkingImage | None, settings: CoarseSettings
) -> CoarseAlignment:
    """The start moved onto the stable ground, with the displacement of the rest."""
    pair = scene.pair(start.comparison, start.model)
    found = survey(pair, settings.seed, datum)
    if found.stable < FIELD.rigid_share or found.model is not start.model:
        # The features were chosen while much of the ground lay elsewhere.
        tuning = retune(scene, replace(pair, model=found.model, field=found.estimate.field), settings)
        if tuning.comparison.features != start.comparison.features:
            found = survey(scene.pair(tuning.comparison, found.model), settings.seed, datum)
        start = _with_tuning(start, tuning)
    return replace(start, model=found.model, survey=found.estimate, deformed=found.stable < FIELD.least_stable)


def _shared_by_lighting(scene: Scene, comparison: SimilarityMeasure) -> float:
    """The error that lighting may give all matches, over their directional scatter. A DEM has its shading fitted."""
    kinds = {image.kind for image in scene.images}
    if kinds == {"sar"}:  # radars that look from one side keep the sign of their contrast
        return COARSE.shared_by_like_radars if comparison.features == "gradient" else COARSE.shared_by_opposed_radars
    return 0.0 if "dem" in kinds else COARSE.shared
