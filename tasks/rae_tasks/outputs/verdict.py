"""The verdict on a result in plain sentences, and what each term of its summary means."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rae_core.geometry.grid import inside, lattice
from rae_core.products.measures import CIRCLE_95, stated_position
from rae_core.products.registration import Geometry, Registration
from rae_core.stages.accuracy.record import Verification
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.outputs.summary import rounded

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
    "Ground": (
        "Verified ground matches where the polynomial puts it, and displaced ground matches somewhere else. "
        "Unverified ground, such as cloud or water, matches nowhere, so nothing was measured on it."
    ),
    "Datum": "The ground that is taken to be at rest. Motion is relative to it.",
    "Velocity": "The motion per year, over all the ground where it was measured, stable ground included.",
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


def verdict_on(result: ResultRecord) -> Verdict:
    if result.geometry is None or result.sigma is None:
        return Verdict("refused", "Refused.", result.reason or "")
    sigma, correction = result.sigma.mean, _correction(result.geometry)
    distance, error = _length(result, correction), _length(result, sigma)
    findings: list[str | None]
    if result.has_field and result.verification:
        position = f"The template as a whole was moved by {distance}. A position's likely error (sigma) is {error}."
        findings = [*_motion(result, result.verification), position]
        correction = max(correction, result.verification.largest if result.verification.displaced else 0)
    else:
        datum = "the reference" if "reference" in result.inputs else "the mean of the stack"
        position = f"The template was moved by {distance}, and fits {datum} with a likely error (sigma) of {error}."
        findings = [position, _misfit(result)]
    text = " ".join(filter(None, [*findings, _heights(result), _warnings(result)]))
    if is_rough(sigma):
        return Verdict("doubtful", "Registered, but only roughly.", text)
    if is_within_its_error(correction, sigma):
        return Verdict("doubtful", "Registered, but the shift is within its own error.", text)
    return Verdict("registered", "Registered.", text)


def is_rough(sigma: float) -> bool:
    """Whether a sigma in pixels falls short of what sub-pixel registration promises."""
    return sigma >= 1


def is_within_its_error(correction: float, sigma: float) -> bool:
    return correction <= CIRCLE_95 * sigma


def leading_picture(result: ResultRecord) -> Literal["refusal", "motion", "heights", "swipe"]:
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


def _motion(result: ResultRecord, shares: Verification) -> list[str]:
    """What a field found, and where it found nothing."""
    sentences = ["No motion was found."]
    if shares.displaced:
        share = f"{shares.displaced:.0%}" if shares.displaced >= 0.01 else "Under 1%"
        sentences = [f"{share} of the ground has moved, by up to {_length(result, shares.largest)}."]
        if (velocity := result.velocity) and velocity.fastest and shares.displaced >= 0.01:
            sentences.append(f"The fastest 1% exceeds {rounded(velocity.fastest)} {velocity.unit}.")
    if shares.unverified >= 0.01:
        sentences.append(f"On {shares.unverified:.0%} the motion could not be measured.")
    return sentences


def _misfit(result: ResultRecord) -> str | None:
    """The ground that a polynomial does not follow."""
    shares = result.verification
    if shares is None or shares.displaced < 0.005:
        return None
    largest = _length(result, shares.largest)
    return f"{shares.displaced:.0%} of the ground lies up to {largest} off that fit, and was not followed."


def _heights(result: ResultRecord) -> str | None:
    if (vertical := result.vertical) is None:
        return None
    offset = f"{abs(vertical.offset):.2f} ± {vertical.sigma:.2f} m too {'high' if vertical.offset > 0 else 'low'}"
    if vertical.removed == "off":
        return f"The heights were {offset}, which was not removed."
    shapes = {"a tilt": vertical.tilt, "a dome": vertical.dome, "a scale of heights": vertical.scale}
    others = " and ".join(name for name, size in shapes.items() if size is not None)
    return f"The heights were {offset}, which was removed" + (f", with {others}." if others else ".")


def _warnings(result: ResultRecord) -> str | None:
    count = len(result.warnings)
    return {0: None, 1: "Read the warning."}.get(count, f"Read the {count} warnings.")


def _length(result: ResultRecord, pixels: float) -> str:
    """Reference pixels, and metres where there are any."""
    text = f"{rounded(pixels)} px"
    if result.sigma and result.sigma_metres:
        metres_per_pixel = result.sigma_metres.area_sigma / result.sigma.area_sigma
        text += f" ({rounded(pixels * metres_per_pixel)} m)"
    return text
