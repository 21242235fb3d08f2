"""Why no alignment was found, and the one thing to try next."""

import math
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from scipy import ndimage

from rae_core.geometry import affine
from rae_core.geometry.grid import mesh
from rae_core.geometry.limits import ANY_ROTATION, ANY_SCALE, Limit
from rae_core.imaging.image import WorkingImage, decimate, read_window
from rae_core.imaging.similarity import Preprocessing
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import Cause
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.locate import CoarsePeak
from rae_core.stages.coarse.widen import WideSearch

_PATCH, _PATCHES = 96, 8  # pixels a side, and patches along each axis, from which an image is judged


@dataclass(frozen=True)
class Refusal:
    """The likely `cause`, its `text`, and the best `candidate` if there is one."""

    cause: Cause
    text: str
    candidate: PolynomialModel | None


NOT_NEAR = Refusal("no match", "No alignment stands out from chance near where the images claim to lie.", None)


def explain(search: WideSearch, peak: CoarsePeak | None) -> Refusal:
    """For the best `peak` within the limits."""
    scene, settings, candidate = search.scene, search.settings, peak.model if peak else None
    repeats = peak is not None and peak.vote.score >= peak.needed(settings)
    if not repeats and (beyond := search.past_the_limits()):
        return past_limit(search, beyond.model, get_args(Limit)) or Refusal("weak match", _WEAK, beyond.model)

    placed = candidate.tangent() if candidate and repeats else search.initial
    width, share = _overlap(scene.images, placed)
    if peak is None or (
        (repeats or not search.limits.mirror) and (width < COARSE.thin_width or share < COARSE.thin_share)
    ):
        text = (
            f"The overlap is too thin or small: the ground that both show is at most {width:.0f} working pixels "
            f"across, and {share:.0%} of the smaller image. Give images that overlap more, or mask less."
        )
        return Refusal("thin overlap", text, candidate)
    if repeats:
        text = (
            f"Several alignments fit about equally well: the best scores {peak.vote.score:.1f} and the next "
            f"{peak.vote.score - peak.vote.lead:.1f}. The scene repeats itself, or parts of it have moved. "
            "Use a larger area, with ground that is unique and stable."
        )
        return Refusal("repetition", text, candidate)

    chance = (
        f"No alignment stands out from chance: the best scores {peak.vote.score:.1f} and "
        f"{peak.needed(settings):.1f} is needed."
    )
    patches = {
        role: (image, _patches(image)) for role, image in zip(("reference", "template"), scene.images, strict=True)
    }
    for role, (image, sample) in patches.items():  # in a picture, paper and roofs are bright and smooth too
        if (
            image.kind == "optical"
            and not search.limits.mirror
            and (cloudy := _cloudy_share(sample)) > COARSE.cloudy_share
        ):
            text = f"{chance} Cloud or snow seems to cover {cloudy:.0%} of the {role}. Use a clearer date."
            return Refusal("cloud", text, candidate)
    for role, (_, sample) in patches.items():
        if _texture(sample) < COARSE.least_texture:
            text = (
                f"{chance} The {role} shows little but noise, as water, ice and even cloud do. "
                "Use a larger area that includes ground with features."
            )
            return Refusal("no texture", text, candidate)
    text = f"{chance} The images may not show the same ground. If they do, give three rough --points."
    return Refusal("no match", text, candidate)


_WEAK = "One alignment is likely, but too weak to be sure of. If the report shows it to be right, give it as --points."


def past_limit(search: WideSearch, model: PolynomialModel, hard: tuple[Limit, ...]) -> Refusal | None:
    """The refusal of an alignment that stands out, if it passes one of the `hard` limits."""
    found, limits = search.correction(model), search.limits
    passed = replace(limits, stated=hard).exceeded_by(found)
    if not passed:
        return None
    shift = found.shift * search.scene.file_pixels
    facts = {
        "shift": (f"shifted by {shift:.0f} px", math.ceil(1.1 * shift)),
        "rotation": (
            "mirrored or upside down" if found.mirror else f"turned by {found.rotation:.1f}°",
            min(math.ceil(found.rotation + 2), ANY_ROTATION),
        ),
        "scale": (f"scaled by {found.scale:.1f} %", min(math.ceil(found.scale + 2), ANY_SCALE)),
    }
    whose = "the stated limit" if set(passed) & set(limits.stated) else "what georeferenced images are allowed"
    flags = " ".join(f"--max-{name} {facts[name][1]:g}" for name in passed)
    text = (
        f"An alignment stands out, but there the template is {' and '.join(facts[name][0] for name in passed)}, "
        f"which is beyond {whose}. If that is plausible, give {flags}."
    )
    return Refusal("limit", text, model)


def is_thin(images: tuple[WorkingImage, WorkingImage], model: PolynomialModel) -> bool:
    """Whether the overlap under a model is only a few fragments across."""
    return _overlap(images, model.tangent())[0] < COARSE.thin_width


def _overlap(images: tuple[WorkingImage, WorkingImage], transform: affine.Map) -> tuple[float, float]:
    """The diameter of the largest circle in the shared ground, and that ground's share of the smaller image."""
    reference, template = images
    step = max(math.sqrt(math.prod(reference.shape)) / 200, 1)
    points = mesh(*(np.arange(0.5, side, step) for side in reference.shape[::-1]))
    own = reference.covers(points)
    shared = own & template.covers(affine.apply(affine.invert(transform), points))
    other = (
        np.mean(template.coverage > 64)
        * math.prod(template.shape)
        * affine.pixel_size(affine.linear_part(transform)) ** 2
    )
    width = 2 * step * ndimage.distance_transform_edt(np.pad(shared, 1)).max()
    return float(width), float(shared.sum() / max(min(own.sum(), other / step**2), 1))


def _patches(image: WorkingImage) -> np.ndarray:
    """(n, rows, cols): some patches from all over an image, as means of 4 × 4 pixels."""
    tops, lefts = (np.linspace(0, max(side - _PATCH, 0), _PATCHES).astype(int).tolist() for side in image.shape)
    windows = [(slice(top, top + _PATCH), slice(left, left + _PATCH)) for top in tops for left in lefts]
    preprocessing = Preprocessing.of(image.kind, image.level)
    return np.array([decimate(preprocessing.pointwise(read_window(image.pixels, each)), 4) for each in windows])


def _differences(patches: np.ndarray, lag: int) -> np.ndarray:
    """(n,): each patch's mean squared difference between samples `lag` apart."""
    steps = patches[:, lag:, lag:] - patches[:, :-lag, lag:], patches[:, lag:, lag:] - patches[:, lag:, :-lag]
    squares = np.ma.masked_invalid(steps[0] ** 2 + steps[1] ** 2)
    return np.ma.filled(squares.mean(axis=(1, 2)), 0.0)


def _texture(patches: np.ndarray) -> float:
    """How differences grow with distance in the more textured patches. Under noise alone they do not."""
    patches = patches[np.isfinite(patches).mean(axis=(1, 2)) > 0.5]
    return (
        float(np.quantile(_differences(patches, 4) / (_differences(patches, 1) + 1e-30), 0.75))
        if len(patches)
        else math.inf
    )


def _cloudy_share(patches: np.ndarray) -> float:
    """The share of the brighter half of the range, if for its brightness that is much smoother than the rest.

    Saturated cloud has been left out as fill. It is known by its bright rim.
    """
    level, step = patches[:, :, 1:].ravel(), np.abs(np.diff(patches)).ravel()
    rim, level, step = level[np.isfinite(level) & np.isnan(step)], level[np.isfinite(step)], step[np.isfinite(step)]
    if not len(level):
        return 0.0
    if len(rim) and np.median(rim) > COARSE.cloud_brightness * np.median(level) > 0:
        return float(np.isnan(patches).mean())
    darkest, brightest = np.quantile(level, [0.001, 0.95])
    if not 0 <= darkest < brightest:
        return 0.0
    bright = level > (darkest + brightest) / 2
    (white, white_step), (dark, dark_step) = (
        (np.median(level[part]), np.median(step[part])) for part in (bright, ~bright)
    )
    cloudy = white > COARSE.cloud_brightness * dark and white_step * dark < COARSE.cloud_smoothness * dark_step * white
    return float(bright.mean()) if cloudy else 0.0
