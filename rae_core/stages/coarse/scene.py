"""The inputs of coarse registration, and the similarity measures and parallaxes that it tries."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Grid
from rae_core.imaging.image import Image, WorkingImage
from rae_core.imaging.similarity import Features, Preprocessing, SimilarityMeasure
from rae_core.imaging.terrain import Terrain
from rae_core.matching.fragments.cutting import ImagePair
from rae_core.model.polynomial_model import PolynomialModel, Relief, Role
from rae_core.raster.grid_mapping import WorkingGridMapping
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE


@dataclass(frozen=True)
class Scene:
    """Two images. Angles are degrees clockwise from the top of the reference's working grid.

    `light` is the known illumination, `north` the direction of north, and `metres` the pixel size.
    `terrain` lies under the image that `terrain_under` names; `lean` is its known displacement.
    `file_pixels` is the number of the reference file's pixels to a working pixel.
    `stable` is finite on the reference's pixels that the user named as the datum.
    If `plain_has_failed`, the heights were first taken for an image, and the vote need only try them shaded.
    """

    reference: WorkingImage
    template: WorkingImage
    light: float | None = None
    north: float = 0.0
    metres: float | None = None
    terrain: Terrain | None = None
    terrain_under: Role = "reference"
    lean: tuple[float, float] | None = None
    file_pixels: float = 1.0
    stable: Image | None = None
    plain_has_failed: bool = False

    @classmethod
    def on(
        cls, frame: WorkingGridMapping, images: tuple[WorkingImage, WorkingImage], azimuths: list[float | None]
    ) -> "Scene":
        """On the reference's `frame`, with each image's azimuth of illumination where it is known."""
        north = frame.north()
        known = [
            angle for angle, image in zip(azimuths, images, strict=True) if angle is not None and image.kind != "dem"
        ]
        return cls(*images, known[0] + north if known else None, north, frame.metres(), file_pixels=frame.file_pixels())

    def over(self, terrain: Terrain, under: Role, lean: tuple[float, float] | None = None) -> "Scene":
        return replace(self, terrain=terrain, terrain_under=under, lean=lean)

    def for_placing(
        self, frames: tuple[WorkingGridMapping, WorkingGridMapping], dem: Terrain, dem_grid: Grid, initial: affine.Map
    ) -> "Scene":
        """Over the DEM, for a template that still has its relief and whose viewing geometry is known.

        `frames` are the reference's and the template's, and `initial` takes the template to the reference.
        """
        reference, template = frames
        col, row = (-affine.linear_part(initial) @ template.parallax()).tolist()
        return self.over(dem.seen_through(reference.to_terrain or reference.onto(dem_grid)), "reference", (col, row))

    @property
    def images(self) -> tuple[WorkingImage, WorkingImage]:
        return self.reference, self.template

    @property
    def shaded(self) -> bool:
        """Whether heights are matched against an image."""
        return (self.reference.kind == "dem") != (self.template.kind == "dem")

    def pair(self, comparison: SimilarityMeasure, model: PolynomialModel) -> ImagePair:
        return ImagePair(self.reference.pixels, self.template.pixels, comparison, model, self.terrain)

    def relief(self, lean: tuple[float, float]) -> Relief | None:
        return Relief(lean, self.terrain.mean, self.terrain_under) if self.terrain else None

    def comparison(self, features: Features, light: float | None, settings: CoarseSettings) -> SimilarityMeasure:
        def preprocessing(image: WorkingImage) -> Preprocessing:
            blur = settings.gradient_sigma_sar if image.kind == "sar" else settings.gradient_sigma
            return Preprocessing.of(image.kind, image.level, blur, light)

        return SimilarityMeasure(features, *map(preprocessing, self.images))

    def hypotheses(self, settings: CoarseSettings) -> list[tuple[SimilarityMeasure, Relief | None]]:
        """What the vote tries. Brightness follows slope, not height, so heights are also shaded."""
        plain = [self.comparison(features, None, settings) for features in ("gradient", "squared gradient")]
        lights = list(COARSE.lights) if self.light is None else [self.light]
        shaded = [self.comparison("gradient", light, settings) for light in lights if self.shaded]
        comparisons = shaded if shaded and self.plain_has_failed else plain + shaded
        known = self.relief(self.lean) if self.lean else None
        hypotheses = [(comparison, known) for comparison in comparisons]
        kinds = [image.kind for image in self.images]
        if known or not self.terrain or not self.metres or kinds.count("sar") != 1:
            return hypotheses

        # In mountains a radar image without terrain correction agrees with nothing until relief is applied.
        sign = 1 if self.reference.kind == "sar" else -1
        for azimuth in np.add(COARSE.radar_azimuths, self.north).tolist():
            angle = math.radians(azimuth)
            comparison = self.comparison("gradient", azimuth, settings) if self.shaded else plain[1]
            for size in np.multiply(COARSE.radar_parallaxes, sign / self.metres).tolist():
                hypotheses.append((comparison, self.relief((size * math.sin(angle), -size * math.cos(angle)))))
        return hypotheses


def with_blur(comparison: SimilarityMeasure, factor: float) -> SimilarityMeasure:
    return SimilarityMeasure(
        comparison.features,
        *(replace(part, blur=part.blur * factor) for part in (comparison.reference, comparison.template)),
    )
