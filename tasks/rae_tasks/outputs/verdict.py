"""The verdict on a result in plain sentences, and what each term of its summary means."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rae_core.geometry.grid import inside, lattice
from rae_core.products.check import CIRCLE_95
from rae_core.products.measures import stated_position
from rae_core.products.registration import Geometry, Registration
from rae_tasks.outputs.result import Result

TERMS = {
    "Shift": "How far the template was moved, at the centre of the overlap.",
    "Turn": "How it was rotated and scaled.",
    "Sigma": "The standard deviation of the error that is left, along one axis, relative to the reference.",
    "Budget": "Sigma is the root of a sum of squared terms, one for each source of error.",
    "CE90": "The radius of the circle that holds 90\N{NO-BREAK SPACE}% of the errors.",
    "RMSE": (
        "The root mean square distance between the images at tie points, the small patches that were found in both. "
        "It includes the noise of each match, which the fit averages out."
    ),
    "Ground": "Verified ground matches where the fit puts it, displaced ground elsewhere, and unverified nowhere.",
    "Datum": "The ground that is taken to be at rest. Motion is relative to it.",
    "Velocity": "The motion per year, where it was measured, relative to stable ground.",
    "Height": "How far the template lay above the reference.",
    "NMAD": "A standard deviation of the height differences that ignores outliers.",
    "Model": "The fitted polynomial. A fragment is a patch that was searched for; an inlier agrees with the fit.",
    "VRT": "A file that corrects the georeferencing and leaves the pixels as they are.",
    "RPCs": "The sensor's camera model, corrected.",
    "Reference": "The image that stays in place.",
    "Template": "The image that is corrected.",
    "DEM": "The heights of the ground.",
}


@dataclass(frozen=True)
class Verdict:
    """A `tone` of doubtful is a registration whose sigma is a pixel or more, or as large as its correction."""

    tone: Literal["registered", "doubtful", "refused"]
    headline: str
    text: str


def verdict_on(result: Result) -> Verdict:
    if result.geometry is None or result.sigma is None:
        return Verdict("refused", "Refused.", result.reason or "")
    sigma, correction = result.sigma.mean, _correction(result.geometry)
    datum = "the reference" if "reference" in result.inputs else "the mean of the stack"
    distance, error = _length(result, correction), _length(result, sigma)
    motion = _motion(result)
    follows_motion = result.has_field and motion is not None
    if follows_motion:
        position = f"Stable ground was shifted by {distance}. The likely error of a position (sigma) is {error}."
    else:
        position = f"The template was moved by {distance}, and fits {datum} with a likely error (sigma) of {error}."
    findings = [motion, position] if follows_motion else [position, motion]
    text = " ".join(filter(None, [*findings, _heights(result), _warnings(result)]))
    if follows_motion and result.verification:
        correction = max(correction, result.verification.largest)
    if is_rough(sigma):
        return Verdict("doubtful", "Registered, but only roughly.", text)
    if is_within_its_error(correction, sigma):
        return Verdict("doubtful", "Registered, but the correction is within its own error.", text)
    return Verdict("registered", "Registered.", text)


def is_rough(sigma: float) -> bool:
    """Whether a sigma in pixels falls short of what sub-pixel registration promises."""
    return sigma >= 1


def is_within_its_error(correction: float, sigma: float) -> bool:
    return correction <= CIRCLE_95 * sigma


def leading_picture(result: Result) -> Literal["refusal", "motion", "heights", "swipe"]:
    """The one picture that answers what was asked."""
    if not result.registered:
        return "refusal"
    asked_for_heights = result.vertical is not None and result.vertical.removed != "off"
    if result.has_field and not asked_for_heights:
        return "motion"
    return "heights" if result.vertical else "swipe"


def _correction(geometry: Geometry) -> float:
    """How far the polynomial moves the overlap, in reference pixels, as a root mean square."""
    points = lattice(geometry.template.grid.shape, 17)
    after = geometry.model.with_relief(None).to_reference(points)
    before = stated_position(geometry, points)
    shared = inside(after, geometry.reference.grid.shape)
    moves = (after - before)[shared] if shared.any() else after - before
    return math.sqrt(np.mean(np.sum(moves**2, axis=1))) * Registration(geometry).file_pixels


def _motion(result: Result) -> str | None:
    shares, velocity = result.verification, result.velocity
    if not (shares and round(shares.displaced, 2)):
        return None
    share, largest = f"{shares.displaced:.0%} of the ground", _length(result, shares.largest)
    if not result.has_field:
        return f"{share} lies up to {largest} off that fit, and was not followed."
    if velocity and velocity.fastest:
        speed = f"{_rounded(velocity.fastest)} {velocity.unit}"
        return f"{share} has moved, by up to {largest}. Its speed reaches {speed}."
    return f"{share} has moved, by up to {largest}."


def _heights(result: Result) -> str | None:
    if (vertical := result.vertical) is None:
        return None
    offset = f"{abs(vertical.offset):.2f} ± {vertical.sigma:.2f} m too {'high' if vertical.offset > 0 else 'low'}"
    return f"The heights were {offset}, which was {'not removed' if vertical.removed == 'off' else 'removed'}."


def _warnings(result: Result) -> str | None:
    count = len(result.warnings)
    return {0: None, 1: "Read the warning."}.get(count, f"Read the {count} warnings.")


def _length(result: Result, pixels: float) -> str:
    """Reference pixels, and metres where there are any."""
    text = f"{_rounded(pixels)} px"
    if result.sigma and result.sigma_metres:
        metres_per_pixel = result.sigma_metres.area_sigma / result.sigma.area_sigma
        text += f" ({_rounded(pixels * metres_per_pixel)} m)"
    return text


def _rounded(value: float) -> str:
    """Two significant digits, or a whole number, and never an exponent."""
    decimals = 3 if value < 0.1 else 2 if value < 1 else 1 if value < 10 else 0
    return f"{value:,.{decimals}f}"
