"""Cutting fragments out of both images, the template's resampled to the reference's grid."""

import math
from dataclasses import dataclass

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import mesh, window_around, window_origin
from rae_core.imaging.cubic6 import cubic6
from rae_core.imaging.image import Image, read_window
from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.imaging.terrain import Terrain
from rae_core.matching.fragments.constants import FRAGMENTS
from rae_core.model.alignment import Alignment
from rae_core.model.field import Field
from rae_core.model.pair import Pair
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.util.jit import kernel
from rae_core.util.tables import Table

_BLOCK = 640


@dataclass(frozen=True)
class Fragments(Table):
    """Where n fragments are expected.

    The `template` point (n, 2) should lie at the centre of the `reference` pixel (n, 2). `steps`
    (n, 2, 2) takes reference offsets to template offsets, and `zone` (n,) is the search radius.
    """

    number: np.ndarray
    template: np.ndarray
    reference: np.ndarray
    steps: np.ndarray
    zone: np.ndarray

    @classmethod
    def around(cls, pixels: np.ndarray, model: PolynomialModel, terrain: Terrain | None, zone: float) -> "Fragments":
        """Fragments on the reference pixels that hold points (n, 2), placed and shaped by `model`."""
        reference = np.floor(pixels) + 0.5
        template = model.to_template(reference, terrain)
        found = np.flatnonzero(np.isfinite(template[:, 0]))
        steps = np.linalg.inv(model.jacobian(template[found]))
        return cls(found, template[found], reference[found], steps, np.full(len(found), float(zone)))

    def along(self, field: Field) -> "Fragments":
        """Moved and shaped by a field on top of the model that placed them."""
        moved = self.reference + field.at(self.template)
        reference = np.floor(moved) + 0.5
        # The mean slope across a fragment, within what cannot fold it.
        spans = [field.at(self.template + arm) - field.at(self.template - arm) for arm in field.spacing * np.eye(2)]
        steps = np.linalg.inv(np.linalg.inv(self.steps) + np.clip(np.stack(spans, -1) / (2 * field.spacing), -0.2, 0.2))
        template = self.template + np.einsum("nij,nj->ni", steps, reference - moved)
        return Fragments(self.number, template, reference, steps, self.zone)

    def blocks(self) -> list[np.ndarray]:
        """Indices of neighbouring fragments, which can share one read."""
        cells = ((self.reference - self.reference.min(axis=0, initial=np.inf)) // _BLOCK) @ [1, 2**20]
        order = np.argsort(cells, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(cells[order])) + 1) if len(order) else []


@dataclass(frozen=True)
class ImagePair:
    """Two images to cut fragments from, the measure that compares them, and the model that relates them.

    With a `field`, fragments are searched along it.
    """

    reference: Image
    template: Image
    comparison: SimilarityMeasure
    model: PolynomialModel
    terrain: Terrain | None = None
    field: Field | None = None

    @classmethod
    def of(cls, pair: Pair, alignment: Alignment, factor: int = 1) -> "ImagePair":
        """On the pair's level `factor`, and in its pixels. Only the full resolution follows a field."""
        if factor == 1:
            field = alignment.estimate.field if alignment.estimate else None
            return cls(*pair.level(1), alignment.comparison, alignment.model, pair.terrain, field)
        terrain = pair.terrain.seen_through(affine.scaling(factor)) if pair.terrain else None
        return cls(*pair.level(factor), alignment.comparison, alignment.model.scaled(1 / factor), terrain)


@dataclass(frozen=True)
class Block:
    """The windows of both images around some fragments, rendered pointwise, with (col, row) origins.

    Pixel (i, j) of fragment n lies `rises[n, i, j]` metres above its centre, which moves it by
    `slants[n]` template pixels per metre.
    """

    reference: np.ndarray
    reference_origin: tuple[int, int]
    template: np.ndarray
    template_origin: tuple[int, int]
    rises: np.ndarray
    slants: np.ndarray

    @classmethod
    def read(cls, pair: ImagePair, fragments: Fragments, side: int, reach: int) -> "Block":
        """For template patches of `side`² pixels, and reference patches `reach` larger at each side."""
        rises, slants = _relief(pair, fragments, side)
        extent = np.abs(fragments.steps).sum(axis=-1).max() * (side / 2 + 3)
        displaced = np.abs(rises).max() * np.abs(slants).max() if slants.any() else 0
        own = window_around(fragments.reference, side / 2 + reach + 1)
        other = window_around(fragments.template, extent + displaced + 5)
        return cls(
            pair.comparison.reference.pointwise(read_window(pair.reference, own)),
            window_origin(own),
            pair.comparison.template.pointwise(_low_passed(read_window(pair.template, other), pair)),
            window_origin(other),
            rises,
            slants,
        )


def _low_passed(window: np.ndarray, pair: ImagePair) -> np.ndarray:
    """A window of the template, smoothed along each axis on which fragments skip its pixels.

    Sampling every s-th pixel would alias, and waste most of what averaging can do against noise. The filter
    (a, 1 − 2a, a) with a = (s² − 1) / 12 is (1, 2, 1) / 4 at a step of two.
    """
    for axis, step in zip(
        (1, 0), np.linalg.norm(affine.linear_part(affine.invert(pair.model.tangent())), axis=1), strict=True
    ):
        if step > FRAGMENTS.low_pass_step:
            side, lines = np.float32(min((step**2 - 1) / 12, 1 / 3)), np.moveaxis(window, axis, 0)
            lines[1:-1] += side * (lines[:-2] + lines[2:] - 2 * lines[1:-1])
    return window


def _relief(pair: ImagePair, fragments: Fragments, side: int) -> tuple[np.ndarray, np.ndarray]:
    relief, terrain = pair.model.relief, pair.terrain
    if relief is None or terrain is None:
        return np.zeros((len(fragments), side, side), np.float32), np.zeros((len(fragments), 2))
    slants = -(fragments.steps * relief.lean).sum(axis=-1)
    offsets = mesh(*[np.arange(side) - side // 2] * 2)
    if relief.under == "reference":
        heights = terrain.at(fragments.reference[:, None, None] + offsets)
    else:
        base = fragments.template - terrain.at(fragments.template)[:, None] * slants
        steps = fragments.steps[:, None, None]
        spread = steps[..., 0] * offsets[..., :1] + steps[..., 1] * offsets[..., 1:]
        heights = terrain.intersect(base[:, None, None] + spread, slants[:, None, None])
    return (heights - heights[:, side // 2, side // 2, None, None]).astype(np.float32), slants


@kernel
def cut_reference(window: np.ndarray, origin: tuple[int, int], centre: np.ndarray, side: int) -> np.ndarray:
    left, top = math.floor(centre[0]) - origin[0] - side // 2, math.floor(centre[1]) - origin[1] - side // 2
    return window[top : top + side, left : left + side].copy()


@kernel
def cut_template(
    window: np.ndarray,
    origin: tuple[int, int],
    centre: np.ndarray,
    steps: np.ndarray,
    rises: np.ndarray,
    slant: np.ndarray,
    shift_col: float,
    shift_row: float,
) -> np.ndarray:
    """The patch around `centre` on the reference's grid, its content moved by the shift."""
    side = len(rises)
    xs, ys = np.empty((side, side)), np.empty((side, side))
    (a, b), (c, d), (left, top), (across, down) = steps[0], steps[1], centre, slant
    for i in range(side):
        for j in range(side):
            u, v = j - side // 2 - shift_col, i - side // 2 - shift_row
            xs[i, j] = left - 0.5 + a * u + b * v + rises[i, j] * across
            ys[i, j] = top - 0.5 + c * u + d * v + rises[i, j] * down
    return cubic6(window, origin, xs.reshape(-1), ys.reshape(-1)).reshape(side, side)
