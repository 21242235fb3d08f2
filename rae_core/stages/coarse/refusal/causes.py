"""Why no alignment was accepted, and the one thing to try next."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from scipy import ndimage

from rae_core.geometry import affine
from rae_core.geometry.grid import mesh
from rae_core.geometry.limits import ANY_ROTATION, ANY_SCALE, Limit
from rae_core.imaging.image import COVERAGE_CELL
from rae_core.model.pair import Pair
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import Cause
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.proposal import Proposal
from rae_core.stages.coarse.refusal.appearance import cloudy_share, is_veiled, patches_of, texture
from rae_core.stages.coarse.searches import past_the_limits

_CHANCE = "No alignment stands out from chance."
_WEAK = "One alignment is likely, but too weak to be sure of. If the report shows it to be right, give it as --points."


@dataclass(frozen=True)
class Refusal:
    """The likely `cause`, its `text`, and the best `candidate` if there is one."""

    cause: Cause
    text: str
    candidate: PolynomialModel | None


def explain(problem: Problem, best: Proposal | None) -> Refusal:
    """Why nothing stood out. `best` is the most significant alignment within the limits."""
    candidate = best.model if best else None
    if not problem.may_widen:
        return Refusal("no match", "No alignment stands out from chance near where the images claim to lie.", candidate)
    if best and best.significance(problem.settings) >= 1:
        rivalled = repetition(best.model, best)
        sliver = _thin(problem.pair, best.model.tangent(), candidate)
        return (_blank(problem, _CHANCE, candidate) or sliver) if sliver else rivalled

    chance = _CHANCE
    if best:
        scores = f"the best scores {best.score:.1f} and {best.needed(problem.settings):.1f} is needed"
        chance = f"No alignment stands out from chance: {scores}."
    # Pictures claim no place, so their overlap as they lie says nothing.
    thin = None if best and problem.limits.mirror else _thin(problem.pair, problem.initial, candidate, best is None)
    blank = None if thin else _blank(problem, chance, candidate)
    if blank:
        return blank
    if problem.explains and (beyond := past_the_limits(problem)):
        return past_limit(problem, beyond.model, get_args(Limit)) or Refusal("weak match", _WEAK, beyond.model)
    advice = "The images may not show the same ground. If they do, give three rough --points."
    return thin or Refusal("no match", f"{chance} {advice}", candidate)


def repetition(candidate: PolynomialModel, rivalled: Proposal | None = None) -> Refusal:
    """With the scores of a vote that found a rival, if that is how it showed."""
    scores = f": the best scores {rivalled.score:.1f} and the next {rivalled.rival:.1f}" if rivalled else ""
    text = (
        f"Several alignments fit about equally well{scores}. "
        "The scene repeats itself, or parts of it have moved. Use a larger area, with ground that is unique and stable."
    )
    return Refusal("repetition", text, candidate)


def not_ground(candidate: PolynomialModel) -> Refusal:
    text = (
        "An alignment stands out, but only a frame, a border or lettering holds it: the ground inside does not match "
        "there. Crop those marks away, or cover them with --reference-mask and --template-mask."
    )
    return Refusal("not ground", text, candidate)


def past_limit(problem: Problem, model: PolynomialModel, hard: tuple[Limit, ...]) -> Refusal | None:
    """The refusal of an alignment that stands out, if it passes one of the `hard` limits."""
    found, limits = problem.correction(model), problem.limits
    passed = replace(limits, stated=hard).exceeded_by(found)
    if not passed:
        return None
    shift = found.shift * problem.stated.file_pixels
    facts = {
        "shift": f"shifted by {shift:.0f} px",
        "rotation": "mirrored or upside down" if found.mirror else f"turned by {found.rotation:.1f}°",
        "scale": f"scaled by {found.scale:.1f} %",
    }
    ample = {
        "shift": math.ceil(1.1 * shift),
        "rotation": min(math.ceil(found.rotation + 2), ANY_ROTATION),
        "scale": min(math.ceil(found.scale + 2), ANY_SCALE),
    }
    whose = "the stated limit" if set(passed) & set(limits.stated) else "what georeferenced images are allowed"
    flags = " ".join(f"--max-{name} {ample[name]:g}" for name in passed)
    text = (
        f"An alignment stands out, but there the template is {' and '.join(facts[name] for name in passed)}, "
        f"which is beyond {whose}. If that is plausible, give {flags}."
    )
    return Refusal("limit", text, model)


def weakness(problem: Problem, model: PolynomialModel) -> Cause | None:
    """What to blame if the rounds refuse: an overlap only a few fragments across, or the cloud that suggested it."""
    width, _ = _overlap(problem.pair, model.tangent())
    if width >= COARSE.thin_width:
        return None
    blank = _blank(problem, _CHANCE, model)
    return "cloud" if blank and blank.cause == "cloud" else "thin overlap"


def _thin(pair: Pair, placed: affine.Map, candidate: PolynomialModel | None, surely: bool = False) -> Refusal | None:
    width, share = _overlap(pair, placed)
    if not surely and width >= COARSE.thin_width and share >= COARSE.thin_share:
        return None
    text = (
        f"The overlap is too thin or small: the ground that both show is at most {width:.0f} working pixels "
        f"across, and {share:.0%} of the smaller image. Give images that overlap more, or mask less."
    )
    return Refusal("thin overlap", text, candidate)


def _blank(problem: Problem, chance: str, candidate: PolynomialModel | None) -> Refusal | None:
    """The refusal of an image that shows no ground, after the sentence `chance`."""
    images = dict(zip(("reference", "template"), problem.pair.images, strict=True))
    patches = {role: patches_of(image) for role, image in images.items()}
    for role, image in images.items():
        if image.kind != "optical" or problem.limits.mirror:  # in a picture, paper and roofs are bright and smooth too
            continue
        if (cloudy := cloudy_share(patches[role])) > COARSE.cloudy_share:
            text = f"{chance} Cloud or snow seems to cover {cloudy:.0%} of the {role}. Use a clearer date."
            return Refusal("cloud", text, candidate)
    if {image.kind for image in images.values()} == {"optical"} and not problem.limits.mirror:
        for role, other in itertools.permutations(images):
            if is_veiled(images[role], images[other]):
                text = f"{chance} Cloud or snow seems to cover the {role}: it is much brighter than the {other}."
                return Refusal("cloud", f"{text} Use a clearer date.", candidate)
    for role in images:
        if texture(patches[role]) < COARSE.least_texture:
            text = (
                f"{chance} The {role} shows little but noise, as water, ice and even cloud do. "
                "Use a larger area that includes ground with features."
            )
            return Refusal("no texture", text, candidate)
    return None


def _overlap(pair: Pair, transform: affine.Map) -> tuple[float, float]:
    """The diameter of the largest circle in the shared ground, and that ground's share of the smaller image."""
    reference, template = pair.images
    step = max(math.sqrt(math.prod(reference.shape)) / 200, COVERAGE_CELL / 2)
    points = mesh(*(np.arange(0.5, side, step) for side in reference.shape[::-1]))
    own = reference.covers(points)
    shared = own & template.covers(affine.apply(affine.invert(transform), points))
    width = 2 * step * ndimage.distance_transform_edt(np.pad(shared, 1)).max()
    template_pixel = affine.pixel_size(affine.linear_part(transform))
    template_area = np.mean(template.coverage > 64) * math.prod(template.shape) * template_pixel**2
    smaller = min(own.sum(), template_area / step**2)
    return float(width), float(shared.sum() / max(smaller, 1))
