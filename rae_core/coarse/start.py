"""Where the rounds begin: the georeferencing as it is (paper, section 3.2), or the outcome of the vote."""

from dataclasses import replace

from rae_core import affine
from rae_core.coarse.locate import Location, locate
from rae_core.coarse.scene import Scene
from rae_core.coarse.tune import ZONE, tune
from rae_core.comparison import Comparison
from rae_core.model import Model
from rae_core.polynomial import Polynomial
from rae_core.rounds import Start
from rae_core.settings import CoarseSettings

# The part of a match's error that is allowed for as common to all, as measured in simulation. Two images
# are lit from different sides, which moves every edge of a forest alike; a DEM has its shading fitted.
_SHARED = 0.35


def find_start(scene: Scene, initial: affine.Six, max_shift: float, settings: CoarseSettings) -> Start:
    """`initial` takes template to reference working pixels, and is wrong by up to `max_shift` of them."""
    model = Model(Polynomial.from_affine(initial, scene.template.shape))
    start = Start(model, *affine.rotation_and_scale(initial), max_shift, model, max_shift, Comparison())
    if settings.start == "georeferencing":
        return start

    location = locate(scene, initial, max_shift, settings)
    if location is None:
        return replace(start, refusal="The images have too few valid pixels in common to compare them.")
    start = replace(start, vote=location.vote.score, lead=location.vote.lead)
    if location.strength(settings) < 1:
        return replace(start, refusal=_indecisive(location, settings))
    relief = scene.relief((0.0, 0.0))
    tuning = tune(scene, location, relief, settings)
    return replace(
        start,
        model=tuning.model,
        zone=ZONE,
        comparison=tuning.comparison,
        fragment_size=tuning.fragment_size,
        possible_relief=relief,
        bias=tuning.bias,
        shared=0.0 if "dem" in (scene.reference.kind, scene.template.kind) else _SHARED,
    )


def _indecisive(location: Location, settings: CoarseSettings) -> str:
    vote = location.vote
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
