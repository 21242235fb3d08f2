"""Letting the matching decide what was left in doubt: perspective, resolution, stripes, kinds and bands."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rae_core.geometry import affine, homography
from rae_core.geometry.grid import inside
from rae_core.model.records import CoarseAlignment, RoundState
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.settings import Modality
from rae_core.stages.relief.record import PreparedBand
from rae_core.util.provenance import Judged, RealPairs, Simulated


class _Constants(NamedTuple):
    """They enter the digest of a result."""

    version: Judged[int] = 2  # raise it when the rules below change
    coarser: Judged[float] = 1.3  # times the working pixel, from which a true pixel counts
    much_coarser: Simulated[float] = 2.5  # from which it counts in one image alone
    anti_alias: Simulated[float] = 1.5  # true pixels of blur: aliasing on one grid pulls by up to 0.09 of them
    parallel: Judged[float] = 0.05  # of rotation or scale against the georeferencing; more parts two pixel grids
    same_angle: Judged[float] = 1.0  # degrees: stripes that differ more cross within a fragment
    weak: RealPairs[float] = 0.6  # median correlation, under which something else may do better
    alike: RealPairs[float] = 0.8  # only images of one kind correlate this well
    plain_tilt: Judged[float] = 60.0  # degrees: heights matched as brightness, hardly shaded
    identical: RealPairs[float] = 0.985  # only a copy of an image correlates this well with it
    least_copy: Judged[float] = 0.02  # share of the overlap: less of a copy is harmless, and less of a rest useless
    rigid: Judged[float] = 0.1  # share of the ground that may lie off its model
    gain: Judged[float] = 0.85  # of sigma: less is no improvement
    shading_gain: RealPairs[float] = 1.05  # of the vote, which shading must bring for an image to be taken as heights
    disputed_gain: RealPairs[float] = 1.25  # the same where shading moves the answer: a soft image gains up to 1.17
    dispute: Judged[float] = 0.5  # working pixels between the two answers
    rectify_from: Judged[float] = 2.0  # working pixels of perspective; more distorts fragments, and passes for motion
    rectifications: Judged[int] = 3  # each brings more of a frame into reach


REVIEW = _Constants()
_SHADED, _PLAIN = {"optical", "dem"}, {"optical"}


@dataclass(frozen=True)
class Outcome:
    """One attempt at a pair. `bands` are the reference's and the template's, and `hints` what their names suggest."""

    bands: tuple[PreparedBand, PreparedBand]
    start: CoarseAlignment
    estimate: RoundState
    registered: bool
    hints: tuple[Modality | None, Modality | None] = (None, None)

    @property
    def frames(self) -> tuple[WorkingGridMapping, WorkingGridMapping]:
        return self.bands[0].frame, self.bands[1].frame

    def place_of(self, pixels: np.ndarray) -> np.ndarray:
        """Pixels (..., 2) of the template's file in the reference's, on level ground. It must be registered."""
        assert self.estimate.solution is not None
        (reference, template), model = self.frames, self.estimate.solution.fit.model.with_relief(None)
        return reference.to_file_at(model.to_reference(template.to_working_at(pixels, template.datum)), reference.datum)

    @property
    def pixel(self) -> float:
        """Of the working grid, in metres or in a picture's own pixels."""
        return affine.pixel_size(self.bands[0].frame.steps())

    @property
    def file_pixels(self) -> np.ndarray:
        """(2,): the size of each file's own pixels, in the same unit."""
        return np.array([self.pixel / band.frame.file_pixels() for band in self.bands])

    @property
    def sigma(self) -> float:
        """From the scatter of the matches alone, in the same unit."""
        solution, total = self.estimate.solution, self.estimate.history[-1].sigma if self.registered else None
        if not (solution and total):
            return math.inf
        shared = 0.0 if solution.whole else solution.floor  # a whole pair's floor is the scatter of its ground
        return math.sqrt(max(total**2 - shared**2, 0)) * self.pixel

    @property
    def correlation(self) -> float:
        """The median over the matches; zero for a refusal."""
        return float(np.median(np.abs(self.estimate.matches.correlation))) if self.registered else 0.0


@dataclass(frozen=True)
class Revision:
    """Another `true_pixel`, and changes to the fields of each image's `Reading`. A `binding` one needs no trial.

    `ties` (n, 4) join working pixels of the template to the reference's, and the template is to be rectified by them.
    """

    true_pixel: float | None = None
    binding: bool = False
    readings: tuple[dict[str, Any], dict[str, Any]] = ({}, {})
    ties: np.ndarray | None = None


def revisions() -> list[Callable[[Outcome], Revision | None]]:
    """Each looks at the best attempt so far. Resolution comes first, since a captured match shows nothing else."""
    doubts = (partial(each, image) for each in (_other_kind, _other_bands) for image in (1, 0))
    rectifications = [_rectification] * REVIEW.rectifications
    return [_true_resolution, _shared_stripes, *rectifications, _half_resolution, *doubts, _rectification]


def better(trial: Outcome, best: Outcome, revision: Revision) -> bool:
    if revision.binding or revision.true_pixel or revision.ties is not None:
        return revision.binding or trial.registered
    kinds = [{band.kind for band in each.bands} for each in (trial, best)]
    if len(kinds[0]) != len(kinds[1]) and max(trial.correlation, best.correlation) > REVIEW.alike:
        return trial.registered and len(kinds[0]) == 1
    if trial.registered and best.registered and kinds in ([_SHADED, _PLAIN], [_PLAIN, _SHADED]):
        return _is_heights(trial, best) if kinds[0] == _SHADED else not _is_heights(best, trial)
    return trial.sigma < REVIEW.gain * best.sigma


def _is_heights(shaded: Outcome, plain: Outcome) -> bool:
    """Shading a soft image gives sharp matches too, a quarter wave off. Only true heights gain much in the vote."""
    template = plain.frames[1]
    pixel = template.to_file_at(plain.estimate.matches.template.mean(axis=0), template.datum)
    apart = np.linalg.norm(shaded.place_of(pixel) - plain.place_of(pixel)) / plain.frames[0].file_pixels()
    needed = REVIEW.disputed_gain if apart > REVIEW.dispute else REVIEW.shading_gain
    return (shaded.start.vote or 0.0) > needed * (plain.start.vote or 0.0)


def _true_resolution(outcome: Outcome) -> Revision | None:
    """Old grids or blocks in both images hold the match where they coincide. In one, they only add noise."""
    sizes = outcome.file_pixels
    true = sizes * [math.sqrt(math.prod(band.findings.upsampling)) for band in outcome.bands]
    shared = np.maximum(true, sizes * [band.findings.blocks for band in outcome.bands]).min()
    resolved = max(outcome.pixel, *sizes)
    if outcome.registered and shared > REVIEW.coarser * resolved and _parallel(outcome.start):
        pixel = float(max(*true, shared))
        first, second = ({"detail": round(REVIEW.anti_alias * pixel / size, 2)} for size in sizes.tolist())
        return Revision(pixel, True, (first, second))
    if true.max() > (REVIEW.much_coarser if outcome.registered else REVIEW.coarser) * resolved:
        return Revision(float(true.max()))
    return None


def _rectification(outcome: Outcome) -> Revision | None:
    """A homography that was fitted on top of the template's working grid is folded into that grid."""
    solution, (reference, template) = outcome.estimate.solution, outcome.frames
    if not (solution and outcome.registered and solution.fit.model.reported_order == "projective"):
        return None
    own = template.georeference
    if template.has_geometry or own.residuals is not None or not (own.transform or own.homography or own.crs is None):
        return None  # its own georeferencing is curved, and a homography could not stand in for it
    points = template.to_working(own.lattice(33))
    ties = np.hstack([points, solution.fit.model.with_relief(None).to_reference(points)])
    ties = ties[inside(ties[:, 2:], reference.grid.shape)]
    if not affine.spans_plane(ties[:, :2]) or homography.departure(ties[:, :2], ties[:, 2:]) < REVIEW.rectify_from:
        return None
    return Revision(ties=ties)


def _half_resolution(outcome: Outcome) -> Revision | None:
    """Images that agree as a whole but not in detail may be softer or noisier than their pixels suggest."""
    voted = outcome.start.vote is not None and not outcome.start.refusal
    if not voted or outcome.estimate.solution:
        return None
    return Revision(2 * max(outcome.pixel, *outcome.file_pixels))


def _shared_stripes(outcome: Outcome) -> Revision | None:
    first, second = (band.findings.stripes for band in outcome.bands)
    if first is None or second is None or abs((first - second + 90) % 180 - 90) > REVIEW.same_angle:
        return None
    return Revision(None, True, ({"stripes": first}, {"stripes": second}))


def _parallel(start: CoarseAlignment) -> bool:
    found = affine.linear_part(affine.compose(start.model.tangent(), affine.invert(start.initial.tangent())))
    return bool(np.abs(found - np.eye(2)).max() < REVIEW.parallel)


def _other_kind(image: int, outcome: Outcome) -> Revision | None:
    band, comparison = outcome.bands[image], outcome.start.comparison
    parts = comparison.reference, comparison.template
    plain_heights = [each.kind for each in outcome.bands].count("dem") == 1 and all(
        part.light is None or abs(part.tilt) > REVIEW.plain_tilt for part in parts
    )
    # Shaded heights never correlate well, so that alone casts no doubt on them.
    weak = not outcome.registered or (outcome.correlation < REVIEW.weak and band.kind != "dem")
    other = None if outcome.start.cause == "cloud" else band.findings.other_kind  # cloud looks like terrain
    is_guess = band.kind_from_pixels and band.kind == "dem" and outcome.hints[image] != "dem"
    if is_guess and outcome.registered and outcome.bands[1 - image].kind == "optical":
        return _reading(image, assumed="optical")  # a soft photograph and a thermal frame are as smooth as heights
    return _reading(image, assumed=other) if other and (weak or plain_heights) else None


def _other_bands(image: int, outcome: Outcome) -> Revision | None:
    others = outcome.bands[image].findings.other_bands
    if outcome.start.refusal and image == 0 and outcome.bands[1].findings.other_bands:
        return None  # the template's were tried, and the images are likely unrelated
    return _reading(image, bands=others) if others and outcome.correlation < REVIEW.weak else None


def _reading(image: int, **changes: Any) -> Revision:
    return Revision(readings=({}, changes) if image else (changes, {}))
