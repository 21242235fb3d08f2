"""Where the rounds begin: the georeferencing as it is (paper, section 3.2), or the outcome of the vote."""

from dataclasses import replace

from rae_core.geometry import affine
from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import CoarseAlignment
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.deformable import rescored, with_survey
from rae_core.stages.coarse.locate import CoarsePeak, as_given, locate
from rae_core.stages.coarse.scene import Scene
from rae_core.stages.coarse.tune import tune


def find_start(
    scene: Scene, initial: affine.AffineCoefficients, max_shift: float, settings: CoarseSettings
) -> CoarseAlignment:
    """`initial` takes template to reference working pixels, and is wrong by up to `max_shift` of them."""
    model = PolynomialModel.from_affine(initial, scene.template.shape)
    start = CoarseAlignment(
        model, *affine.rotation_and_scale(initial), max_shift, model, max_shift, SimilarityMeasure()
    )
    if settings.start == "georeferencing" and settings.strategy == "paper":
        return start

    peak = locate(scene, initial, max_shift, settings)
    if settings.start == "georeferencing" and (peak is None or peak.strength(settings) < 1):
        peak = as_given(scene, model, settings)  # the vote can refine this start, but not refuse it
    if peak is None:
        return replace(start, refusal="The images have too few valid pixels in common to compare them.")
    if settings.strategy != "paper" and peak.strength(settings) < 1:
        peak = rescored(scene, peak, settings)
    if settings.start == "vote":
        start = replace(start, vote=peak.vote.score, lead=peak.vote.lead)
    if settings.start == "vote" and peak.strength(settings) < 1:
        return replace(start, refusal=_indecisive(peak, settings))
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
        shared=0.0 if "dem" in (scene.reference.kind, scene.template.kind) else COARSE.shared,
    )
    return with_survey(scene, start, settings)


def _indecisive(peak: CoarsePeak, settings: CoarseSettings) -> str:
    vote = peak.vote
    if vote.score < settings.min_vote:
        return (
            f"No alignment stands out from chance: the best scores {vote.score:.1f} and {settings.min_vote:g} "
            "is needed. Check that the images show the same ground; if so, widen --max-shift, "
            "--max-rotation or --max-scale, or give --points."
        )
    return (
        f"Several alignments fit about equally well: the best scores {vote.score:.1f} and the next "
        f"{vote.score - vote.lead:.1f}. The scene may repeat itself, or parts of it may have moved. "
        "Mask what moves, or use a larger area."
    )
