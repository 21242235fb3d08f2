"""What coarse registration is asked to find, and the ways to compare the images that it may try."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.limits import SearchLimits, correction
from rae_core.imaging.image import WorkingImage
from rae_core.imaging.similarity import Features, Preprocessing, SimilarityMeasure
from rae_core.model.pair import Pair
from rae_core.model.polynomial_model import PolynomialModel, Relief, Role
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.wide.orientations import Orientations, orientations_of


@dataclass(frozen=True)
class Stated:
    """What the files state. Angles are degrees clockwise from the top of the reference's working grid.

    `metres` is the size of a working pixel, and `file_pixels` the same in pixels of the reference file. `light` is the
    known illumination. The pair's terrain lies under the image that `terrain_under` names, and `lean` is its known
    (col, row) displacement per metre. `pixel_on_pixel` takes the template's working pixels to the reference's when each
    pixel of one file lies on the same pixel of the other.
    """

    metres: float | None = None
    file_pixels: float = 1.0
    north: float = 0.0
    light: float | None = None
    terrain_under: Role = "reference"
    lean: tuple[float, float] | None = None
    pixel_on_pixel: affine.AffineCoefficients = affine.IDENTITY


@dataclass(frozen=True)
class Suggestions:
    """What may propose a homography: the user's rough `points` and putative `matches`, and `keypoints` if true.

    Both arrays are (n, 4), in working pixels of the template and of the reference.
    """

    points: np.ndarray | None = None
    matches: np.ndarray | None = None
    keypoints: bool = False


@dataclass(frozen=True)
class Problem:
    """The map from template to reference working pixels, which lies within `limits` of `initial`.

    It usually lies within `max_shift` pixels, so the vote looks there first. Unless the search `may_widen`, the
    working images hold no more ground than that, and a job with wider windows follows a refusal. Only if it
    `explains` does a refusal search past the limits for its cause. If `plain_has_failed`, heights were first taken for
    an image, and the vote need only try them shaded. If the template has been rectified, `swept` counts the
    hypotheses that led to its homography.
    """

    pair: Pair
    stated: Stated
    initial: affine.AffineCoefficients
    max_shift: float
    limits: SearchLimits
    settings: CoarseSettings
    may_widen: bool = True
    explains: bool = True
    plain_has_failed: bool = False
    suggestions: Suggestions = field(default_factory=Suggestions)
    swept: float | None = None

    def model(self, transform: affine.Map, relief: Relief | None = None) -> PolynomialModel:
        return PolynomialModel.from_affine(transform, self.pair.template.shape, relief)

    def correction(self, model: PolynomialModel) -> SearchLimits:
        """How far a model lies from `initial`."""
        return correction(model.tangent(), self.initial, self.pair.reference.shape, self.pair.template.shape)

    @cached_property
    def orientations(self) -> tuple[Orientations, Orientations]:
        """The reference's and the template's, for the wide search."""
        return orientations_of(self.pair)

    def relief(self, lean: tuple[float, float] = (0.0, 0.0)) -> Relief | None:
        """None if there are no heights."""
        return Relief(lean, self.pair.terrain.mean, self.stated.terrain_under) if self.pair.terrain else None

    def comparison(self, features: Features, light: float | None = None) -> SimilarityMeasure:
        def preprocessing(image: WorkingImage) -> Preprocessing:
            blur = self.settings.gradient_sigma_sar if image.kind == "sar" else self.settings.gradient_sigma
            return Preprocessing.of(image.kind, image.level, blur, light)

        return SimilarityMeasure(features, *map(preprocessing, self.pair.images))

    def comparisons(self) -> list[tuple[SimilarityMeasure, Relief | None]]:
        """What the vote tries. Brightness follows slope, not height, so heights are also shaded."""
        pair, stated = self.pair, self.stated
        plain = [self.comparison("gradient"), self.comparison("squared gradient")]
        lights = COARSE.lights if stated.light is None else [stated.light]
        shaded = [self.comparison("gradient", light) for light in lights if pair.shaded]
        known = self.relief(stated.lean) if stated.lean else None
        tried = [(each, known) for each in (shaded if shaded and self.plain_has_failed else plain + shaded)]
        if known or not pair.terrain or not stated.metres or [image.kind for image in pair.images].count("sar") != 1:
            return tried

        # In mountains a radar image without terrain correction agrees with nothing until relief is applied.
        sign = 1 if pair.reference.kind == "sar" else -1
        for azimuth in np.add(COARSE.radar_azimuths, stated.north).tolist():
            angle = math.radians(azimuth)
            comparison = self.comparison("gradient", azimuth) if pair.shaded else plain[1]
            for size in np.multiply(COARSE.radar_parallaxes, sign / stated.metres).tolist():
                tried.append((comparison, self.relief((size * math.sin(angle), -size * math.cos(angle)))))
        return tried
