"""Where the rounds begin: the georeferencing as it is (paper, section 3.2), or what a search finds."""

from dataclasses import replace
from functools import partial

from rae_core.geometry import affine
from rae_core.geometry.limits import SearchLimits
from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import CoarseAlignment
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.deformable import rescored, with_survey
from rae_core.stages.coarse.locate import CoarsePeak, as_given, locate
from rae_core.stages.coarse.pooling import pooled_if_needed
from rae_core.stages.coarse.refusal import NOT_NEAR, Refusal, explain, is_thin, past_limit
from rae_core.stages.coarse.scene import Scene
from rae_core.stages.coarse.tune import tune
from rae_core.stages.coarse.widen import WideSearch


def find_start(
    scene: Scene,
    initial: affine.AffineCoefficients,
    max_shift: float,
    settings: CoarseSettings,
    limits: SearchLimits | None = None,
) -> CoarseAlignment:
    """`initial` takes template to reference working pixels, and is usually wrong by under `max_shift` of them.

    If the vote finds nothing there, the search widens to the `limits`. Without them, a wider job follows this one.
    """
    model = PolynomialModel.from_affine(initial, scene.template.shape)
    start = CoarseAlignment(
        model, *affine.rotation_and_scale(initial), max_shift, model, max_shift, SimilarityMeasure()
    )
    if settings.start == "georeferencing" and settings.strategy == "paper":
        return start

    vote = partial(locate, scene, initial, max_shift, settings)
    if settings.start == "georeferencing":  # the vote can refine this start, but not refuse it
        peak = vote()
        decisive = peak and peak.strength(settings) >= 1
        return _prepared(scene, start, peak if peak and decisive else as_given(scene, model, settings), settings)
    search = WideSearch(scene, initial, limits, settings) if limits else None
    if search and search.may_be_turned:  # the wide search costs less than a finer vote, and a field would hide a turn
        peak = search.after(vote(levels=slice(1)))
        if peak is None or peak.strength(settings) < 1:
            finer = vote(levels=slice(1, None))
            peak = finer if finer and finer.strength(settings) >= 1 else _bent(scene, settings, peak)
    else:
        peak = _bent(scene, settings, vote())
        peak = search.after(peak) if search else peak
    if search and peak and (peak.tried or peak.bent) and peak.strength(settings) >= 1:
        peak = search.unless_repeated(peak)
    if peak:
        reach = limits.shift if limits and (peak.tried or peak.strength(settings) < 1) else max_shift
        start = replace(start, max_shift=reach, vote=peak.vote.score, lead=peak.vote.lead)
    if peak is None or peak.strength(settings) < 1:
        return _refused(start, explain(search, peak) if search else NOT_NEAR)
    start = _prepared(scene, start, peak, settings)
    refusal = past_limit(search, start.model, search.limits.stated) if search else None
    if refusal:
        return _refused(start, refusal)
    return replace(start, cause="thin overlap") if is_thin(scene.images, start.model) else start


def _bent(scene: Scene, settings: CoarseSettings, peak: CoarsePeak | None) -> CoarsePeak | None:
    if peak and settings.strategy != "paper" and peak.strength(settings) < 1:
        return rescored(scene, peak, settings)
    return peak


def _prepared(scene: Scene, start: CoarseAlignment, peak: CoarsePeak, settings: CoarseSettings) -> CoarseAlignment:
    """The start at a peak, with the way to match that suits the pair."""
    if settings.strategy == "paper":
        rotation, scale = affine.rotation_and_scale(peak.model.tangent())
        zone = COARSE.vote_error * peak.factor
        return replace(start, model=peak.model.with_relief(None), rotation=rotation, scale=scale, zone=zone)
    relief = scene.relief((0.0, 0.0))
    tuning = tune(scene, peak, relief, settings)
    start = replace(
        start,
        model=tuning.model,
        zone=COARSE.zone,
        comparison=tuning.comparison,
        fragment_size=tuning.fragment_size,
        possible_relief=relief,
        bias=tuning.bias,
    )
    if scene.lean is not None:  # a placement is used as it is, and a survey's model is only good enough to start from
        return start
    start = with_survey(scene, start, settings)
    start = replace(start, shared=_shared(scene, start.comparison))
    sharp = not peak.tried and peak.vote.score > COARSE.sharp_vote
    return start if sharp else pooled_if_needed(scene, start, settings)


def _refused(start: CoarseAlignment, refusal: Refusal) -> CoarseAlignment:
    return replace(start, model=refusal.candidate or start.model, refusal=refusal.text, cause=refusal.cause)


def _shared(scene: Scene, comparison: SimilarityMeasure) -> float:
    """The error that lighting may give all matches, over their directional scatter. A DEM has its shading fitted."""
    kinds = {image.kind for image in scene.images}
    if kinds == {"sar"}:  # radars that look from one side keep the sign of their contrast
        return COARSE.shared_by_like_radars if comparison.features == "gradient" else COARSE.shared_by_opposed_radars
    return 0.0 if "dem" in kinds else COARSE.shared
