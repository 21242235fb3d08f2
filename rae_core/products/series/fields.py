"""Between fields and a stack's adjustment of motion: the edges' on the way in, the scenes' on the way out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Window, inside, window_around, window_origin, window_shape
from rae_core.geometry.windows import indices_of
from rae_core.model.field import Field, FieldEstimate, FieldTransform
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.transform import PolynomialTransform
from rae_core.model.uncertainty import Uncertainty
from rae_core.products.registration import Registration
from rae_core.stages.stack.edges import Node
from rae_core.stages.stack.graph import DATUM, ScenePair
from rae_core.stages.stack.motion.adjust import NOT_SEEN, EdgeMotion, SceneMotion
from rae_core.stages.stack.motion.constants import MOTION


@dataclass(frozen=True)
class AdjustedNode:
    """A scene with its adjusted polynomial. Places (..., 2) are the stack's working pixels."""

    node: Node
    model: PolynomialModel

    def place_of(self, points: np.ndarray) -> np.ndarray:
        """Of pixels of its window."""
        return self.model.to_reference(points) + self.node.origin

    def pixels_at(self, places: np.ndarray) -> np.ndarray:
        """Of its file."""
        return self.node.frame.to_file(self.model.to_template(places - self.node.origin))

    def cells(self, spacing: int) -> Window:
        """Those of the lattice that hold the scene, and the ground that may have moved into it."""
        return window_around(self.place_of(self.node.lattice()) / spacing, MOTION.margin / spacing)


def cell_size(edge: Registration, first: Node) -> float:
    """Of an edge's field, in the stack's working pixels. `first` is the edge's reference."""
    assert edge.field is not None
    return edge.field.spacing * edge.file_pixels / first.frame.file_pixels()


def lattice_spacing(finest: float, nodes: Sequence[Node]) -> int:
    """For edges whose `finest` cells are so wide. Interpolation blurs, so the lattice is finer if there is room."""
    area = max(math.prod(node.frame.grid.shape) for node in nodes)
    affordable = min(math.sqrt(area / MOTION.oversampled_cells), finest)
    return max(round(max(affordable, finest / MOTION.oversampling)), 1)


def edge_motion(
    pair: ScenePair,
    scenes: tuple[AdjustedNode, AdjustedNode],
    edge: Registration,
    spacing: int,
    times: tuple[float, float],
) -> EdgeMotion:
    """All that the `edge` finds, less what the two scenes' polynomials remove."""
    assert edge.field is not None and edge.measured is not None
    first, second = scenes
    window = second.cells(spacing)
    places = _centres(window, spacing)
    pixels = second.pixels_at(places)
    points = edge.geometry.template.to_working(pixels, edge.dem)
    matches = edge.to_reference(pixels)
    motion = places - first.place_of(first.node.frame.to_working(matches))

    unit = edge.file_pixels / first.node.frame.file_pixels()
    of_field = edge.field.sample(edge.field.variance, points) * unit**2
    of_polynomial = replace(edge, field=None).transform.variance(points) * unit**2
    measured = edge.field.nearest(edge.measured, np.nan_to_num(points)) & inside(
        points, edge.geometry.template.grid.shape
    )
    measured &= inside(matches, first.node.frame.georeference.shape)
    return EdgeMotion(pair, window, _layers(motion, of_field, of_polynomial, measured), times)


def tie_motion(
    scene: int, window: Window, origin: np.ndarray, stored: Registration | None, spacing: int, corrected: bool = False
) -> EdgeMotion:
    """The edge from the datum to a fixed scene, which observes the field that is `stored` for its window at `origin`.

    The reference has none. If the pixels at hand are `corrected` already, only the variance applies to them.
    """
    layers = np.zeros((*window_shape(window), 5), np.float32)
    layers[..., 4] = 1
    if stored and stored.field and stored.measured is not None:
        field, places = stored.field, _centres(window, spacing) - origin
        points = stored.transform.inverse(places) if corrected else stored.geometry.model.to_template(places)
        measured = field.nearest(stored.measured, np.nan_to_num(points))
        motion = -field.at(points) * (not corrected)
        layers = _layers(motion, field.sample(field.variance, points), np.zeros(measured.shape), measured)
    return EdgeMotion((DATUM, scene), window, layers, (0.0, 0.0))


def scene_field(scene: AdjustedNode, motion: SceneMotion, spacing: int) -> FieldEstimate:
    """The field that takes each pixel of a scene to where its ground lay on the root's date.

    Its `information` is that of this date alone, which weights it in a velocity.
    """
    shape, layers = scene.node.frame.grid.shape, motion.layers
    blank = FieldEstimate.zero(shape, spacing)
    places = scene.place_of(blank.field.nodes()) - np.multiply(window_origin(motion.window), spacing)
    forward = Field(spacing, layers[..., :2], layers[..., 2], np.zeros((1, 2)))
    ground = FieldTransform(_unmoved(), forward).inverse(places)
    missed = np.sum((ground + forward.at(ground) - places) ** 2, axis=-1) / 2  # beside a step, none may arrive

    variance, own = np.moveaxis(forward.sample(layers[..., 2:4], ground) + missed[..., None], -1, 0).astype(np.float32)
    return replace(
        blank,
        field=replace(blank.field, displacement=(ground - places).astype(np.float32), variance=variance),
        information=1 / own,
        overlap=scene.node.holds(blank.field.nodes()).astype(np.float32),
        confirmed=forward.nearest(layers[..., 4], ground),
    )


def _unmoved() -> PolynomialTransform:
    exact = Uncertainty(np.zeros((3, 3)), 0.0, np.zeros((2, 2)), (2, 2))
    return PolynomialTransform(PolynomialModel.from_affine(affine.IDENTITY, (2, 2)), exact)


def _centres(window: Window, spacing: int) -> np.ndarray:
    """(rows, cols, 2): the places of the cells."""
    return (indices_of(window) + 0.5) * spacing


def _layers(motion: np.ndarray, of_field: np.ndarray, of_polynomial: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """As `EdgeMotion` has them. Beyond a horizon there is no motion, and so an endless variance."""
    layers = np.dstack([motion, of_field, of_polynomial, measured]).astype(np.float32)
    layers[~np.isfinite(layers).all(axis=-1)] = NOT_SEEN
    return layers
