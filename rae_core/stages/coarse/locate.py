"""The vote on an image pyramid, from coarse to fine, until one level is decisive."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, lattice, mesh
from rae_core.imaging.features import gradient_features, shade
from rae_core.imaging.image import COVERAGE_CELL, decimate, read_window
from rae_core.imaging.resample import warp
from rae_core.imaging.similarity import FILTER_REACH, Preprocessing, SimilarityMeasure
from rae_core.model.polynomial_model import PolynomialModel, Relief
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.scene import Scene
from rae_core.stages.coarse.vote import HypothesisGrid, Vote, Zone, correlate_tiles, vote
from rae_core.util.threads import in_threads


@dataclass(frozen=True)
class CoarsePeak:
    """The best vote, held between `images` decimated by `factor`. `model` is at full resolution.

    `tried` counts the hypotheses of the wide search, if that led to it.
    """

    vote: Vote
    model: PolynomialModel
    comparison: SimilarityMeasure
    factor: int
    images: tuple[np.ndarray, np.ndarray]
    tried: float = 0.0

    def needed(self, settings: CoarseSettings) -> float:
        """The z-score that chance reaches as rarely as it reaches `min_vote` in an ordinary vote.

        The tail falls as exp(−z² / 2), so n times the hypotheses need z² larger by 2·ln n.
        """
        return math.sqrt(settings.min_vote**2 + 2 * math.log1p(self.tried / COARSE.vote_hypotheses))

    def significance(self, settings: CoarseSettings) -> float:
        """At least 1 if the vote stands out from chance."""
        return self.vote.score / self.needed(settings)

    def strength(self, settings: CoarseSettings) -> float:
        """At least 1 if the vote is both significant and unambiguous."""
        # A high score needs a greater lead. Lowering --min-lead from its default lowers that in proportion.
        share = COARSE.relative_lead * min(settings.min_lead / CoarseSettings().min_lead, 1)
        needed_lead = max(settings.min_lead, share * self.vote.score, 1e-9)
        return min(self.significance(settings), self.vote.lead / needed_lead)


def locate(
    scene: Scene,
    initial: affine.AffineCoefficients,
    max_shift: float,
    settings: CoarseSettings,
    levels: int = COARSE.levels,
) -> CoarsePeak | None:
    """The strongest vote on up to so many `levels`, coarsest first; None if the images meet too little to hold one."""
    factors = _factors(scene)[:levels]
    finest = [decimate(image.pixels, factors[-1]) for image in scene.images]
    found: list[CoarsePeak] = []
    for factor in factors:
        reference, template = (decimate(image, factor // factors[-1]) for image in finest)
        budget = COARSE.budget if found else math.inf
        shift = min(max_shift, COARSE.widest_radius * factor)
        found += _vote_at(scene, (reference, template), factor, initial, shift, budget, settings)
        if any(peak.strength(settings) >= COARSE.decisive for peak in found):
            break
    return max(found, key=lambda peak: peak.strength(settings), default=None)


def as_given(scene: Scene, model: PolynomialModel, settings: CoarseSettings) -> CoarsePeak:
    """A peak for a `model` that no vote found, on the coarsest copies of the images."""
    factor = _factors(scene)[0]
    reference, template = (decimate(image.pixels, factor) for image in scene.images)
    comparison = scene.comparison("squared gradient", None, settings)
    return CoarsePeak(Vote(0.0, 0.0, affine.IDENTITY), model, comparison, factor, (reference, template))


def _factors(scene: Scene) -> list[int]:
    areas = [image.coverage.sum(dtype=float) / 255 * COVERAGE_CELL**2 for image in scene.images]
    narrowest = min(min(image.shape) for image in scene.images)
    largest = min(math.sqrt(min(areas)) / COARSE.coarsest_side, narrowest / COARSE.narrowest)
    power = int(math.log2(max(largest, 1)))
    return [2**n for n in range(power, max(power - COARSE.levels, -1), -1)]


def _vote_at(
    scene: Scene,
    images: tuple[np.ndarray, np.ndarray],
    factor: int,
    initial: affine.AffineCoefficients,
    max_shift: float,
    budget: float,
    settings: CoarseSettings,
) -> list[CoarsePeak]:
    """The winner at one level, if a vote can be held there."""
    reference, template = images
    up, down = affine.scaling(factor), affine.scaling(1 / factor)
    nominal = affine.compose(down, affine.compose(initial, up))
    centre = affine.apply(nominal, np.array(template.shape[::-1]) / 2)
    rotation = math.radians(min(settings.max_rotation, COARSE.tile_rotation))
    scale = min(-math.log1p(-settings.max_scale / 100), COARSE.tile_scale / 100)
    canvas = _Canvas.around(nominal, template.shape, reference.shape, max_shift / factor)
    masks = np.isfinite(canvas.template(template)), np.isfinite(canvas.reference(reference))
    hypotheses = HypothesisGrid.plan(
        *masks, Zone(max_shift / factor, rotation, scale, centre - canvas.origin), settings
    )
    if hypotheses is None or hypotheses.cost > budget:
        return []

    def peak_of(result: Vote, comparison: SimilarityMeasure, relief: Relief | None) -> CoarsePeak:
        corrected = affine.compose(up, affine.compose(canvas.corrected(result.correction), down))
        model = PolynomialModel.from_affine(corrected, scene.template.shape, relief)
        return CoarsePeak(result, model, comparison, factor, images)

    def hold(hypothesis: tuple[SimilarityMeasure, Relief | None]) -> CoarsePeak:
        """The better of the hypothesis and, if it is wanted too, the same with the opposite light."""
        comparison, relief = hypothesis
        own, other = comparison.reference.pointwise(reference), comparison.template.pointwise(template)
        if relief and relief.under == "reference":
            own = _displaced(own, scene, factor, relief, np.array(relief.lean))
        elif relief:
            lean = np.linalg.solve(affine.linear_part(canvas.to_reference), relief.lean)
            other = _displaced(other, scene, factor, relief, -lean)
        surfaces, variances = correlate_tiles(
            hypotheses,
            _features(canvas.reference(own), comparison.reference, comparison.powers[0]),
            _features(canvas.template(other), comparison.template, comparison.powers[1]),
        )
        peaks = [peak_of(vote(hypotheses, surfaces, variances), comparison, relief)]
        opposite = _turned_light(comparison, 180)
        if opposite and (opposite, relief) in wanted:  # it only reverses every gradient
            peaks.append(peak_of(vote(hypotheses, np.negative(surfaces, surfaces), variances), opposite, relief))
        return max(peaks, key=lambda peak: peak.vote.score)

    wanted = scene.hypotheses(settings)
    first, *others = ((each, relief) for each, relief in wanted if (_turned_light(each, -180), relief) not in wanted)
    found = [] if len(others) > 1 else [hold(first)]  # with no heights, plain gradients often settle it
    if not found or found[0].vote.score < COARSE.sharp_vote or found[0].strength(settings) < COARSE.decisive:
        found += in_threads(hold, [first, *others][len(found) :])
    return [max(found, key=lambda peak: peak.vote.score)]


def _turned_light(comparison: SimilarityMeasure, degrees: float) -> SimilarityMeasure | None:
    """The comparison with its heights lit from so much further round; None if it shades none."""
    parts = comparison.reference, comparison.template
    if all(part.light is None for part in parts):
        return None
    turned = (part if part.light is None else replace(part, light=part.light + degrees) for part in parts)
    return SimilarityMeasure(comparison.features, *turned)


@dataclass(frozen=True)
class _Canvas:
    """A window of the reference's grid, from the (col, row) `origin`, on which both images are drawn."""

    to_reference: affine.AffineCoefficients
    origin: np.ndarray
    shape: Shape

    @classmethod
    def around(
        cls, to_reference: affine.AffineCoefficients, template: Shape, reference: Shape, shift: float
    ) -> "_Canvas":
        corners, margin = affine.apply(to_reference, lattice(template, 2)), shift + COARSE.canvas_margin
        starts, ends = np.sort([corners.min(axis=0), (0, 0)], 0), np.sort([corners.max(axis=0), reference[::-1]], 0)
        # Within the margin of the overlap, as far as either image reaches.
        first = np.floor(np.maximum(starts[1] - margin, starts[0])).astype(int)
        last = np.ceil(np.minimum(ends[0] + margin, ends[1])).astype(int)
        cols, rows = np.maximum(last - first, 8).tolist()
        return cls(to_reference, first, (rows, cols))

    def reference(self, image: np.ndarray) -> np.ndarray:
        left, top = self.origin
        return read_window(image, (slice(top, top + self.shape[0]), slice(left, left + self.shape[1])))

    def template(self, image: np.ndarray) -> np.ndarray:
        step = max(self.shape)
        nodes = affine.apply(affine.invert(self.to_reference), mesh([0, step], [0, step]) + self.origin + 0.5)
        return warp(image, nodes, step, self.shape, "cubic6")

    def corrected(self, correction: affine.AffineCoefficients) -> affine.AffineCoefficients:
        """`to_reference`, followed by a correction found on the canvas."""
        to_canvas = affine.compose(affine.translation(*-self.origin), self.to_reference)
        return affine.compose(affine.translation(*self.origin), affine.compose(correction, to_canvas))


def _displaced(image: np.ndarray, scene: Scene, factor: int, relief: Relief, lean: np.ndarray) -> np.ndarray:
    """The decimated image that carries the heights, as a sensor with this lean would see it."""
    assert scene.terrain is not None
    pixels = (mesh(np.arange(image.shape[1] + 1), np.arange(image.shape[0] + 1)) + 0.5) * factor
    base = pixels - relief.datum * lean
    sources = base + scene.terrain.intersect(base, lean)[..., None] * lean
    return warp(image, sources / factor, 1, (image.shape[0], image.shape[1]), "cubic6")


def _features(image: np.ndarray, preprocessing: Preprocessing, power: int) -> np.ndarray:
    padded = np.pad(image, FILTER_REACH, constant_values=np.nan)
    shade(padded, preprocessing.filters())
    return gradient_features(padded, preprocessing.filters(), power)
