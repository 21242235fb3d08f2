"""What a result reports of a registration: its shift, and how the images were compared."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from rae_core.geometry import affine
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import Cause, CoarseAlignment, RoundState
from rae_core.products.registration import Geometry
from rae_core.raster.georeference.crs import is_geographic, reproject
from rae_core.raster.grids.grid_mapping import WorkingGridMapping

CIRCLE_95 = math.sqrt(-2 * math.log(0.05))  # sigmas: the radius that holds 95 % of a round Gaussian error


@dataclass(frozen=True)
class Shift:
    """The correction at the centre of the overlap.

    `pixels` are (col, row) of the reference and `metres` true (east, north). `grid` is what to add to the origin of the
    template's geotransform: (x, y) in the units of its CRS, or of the reference's if it has no geotransform.
    """

    pixels: tuple[float, float]
    metres: tuple[float, float] | None
    grid: tuple[float, float] | None = None


@dataclass(frozen=True)
class Turn:
    """The linear part of the correction: a top-to-bottom flip if `mirrored`, then `degrees` clockwise on the screen.

    `scales` are the factors along the template's columns and rows.
    """

    degrees: float
    scales: tuple[float, float]
    mirrored: bool

    @classmethod
    def between(cls, initial: affine.Map, found: affine.Map) -> "Turn":
        linear = affine.linear_part(affine.compose(found, affine.invert(initial)))
        mirrored = bool(np.linalg.det(linear) < 0)
        upright = np.column_stack([linear * [1, -1 if mirrored else 1], [0, 0]])
        across, down = np.linalg.norm(linear, axis=0).tolist()
        return cls(affine.rotation_and_scale(upright)[0], (across, down), mirrored)


@dataclass(frozen=True)
class Diagnostics:
    """How the images were compared. `vote` and `lead` are z-scores; `light` is an azimuth.

    `turn` belongs to the answer, or to the best candidate of a refusal, whose likely `cause` is named.
    """

    features: str
    fragment_size: int
    working_resolution: float | None
    max_shift: float
    vote: float | None
    lead: float | None
    light: float | None
    efficiency: float | None
    relief_lean: tuple[float, float] | None
    _: KW_ONLY
    pooling: float = 0.0
    turn: Turn | None = None
    cause: Cause | None = None


def stated_position(geometry: Geometry, points: np.ndarray) -> np.ndarray:
    """Where the template's own georeferencing puts its working pixels (..., 2), on the reference's working grid."""
    template, grid = geometry.template, geometry.reference.grid
    stated = template.georeference.stated
    if stated is None:
        return affine.apply(template.onto(grid), points)
    return grid.to_pixels(stated.to_ground(template.to_file_at(points, template.datum), grid.crs))


def shift_of(geometry: Geometry) -> Shift:
    """The model's position less the georeferencing's, at the centre of the overlap and the relief's datum."""
    frame, shape = geometry.reference, geometry.reference.grid.shape
    nominal = geometry.template.onto(frame.grid)
    corners = affine.apply(affine.invert(nominal), np.array([[0, 0], shape[::-1]]))
    centre = np.clip(corners, 0, geometry.template.grid.shape[::-1]).mean(axis=0)
    own = geometry.template.georeference
    if own.anchor:
        centre = geometry.template.to_working_at(own.centre, geometry.template.datum)
    before, after = stated_position(geometry, centre), geometry.model.with_relief(None).to_reference(centre)
    col, row = (frame.to_file_at(after, frame.datum) - frame.to_file_at(before, frame.datum)).tolist()
    east, north = (frame.steps(before) @ (after - before)).tolist()
    template = geometry.template.georeference.as_stated
    crs = template.crs if template.method == "geotransform" else geometry.crs
    start, end = reproject(frame.grid.to_ground(np.array([before, after])), frame.grid.crs, crs)
    x, y = (end - start).tolist()
    x = (x + 180) % 360 - 180 if is_geographic(crs) else x
    return Shift((col, row), (east, north) if frame.metres() else None, (x, y) if crs else None)


def _turn(
    start: CoarseAlignment, model: PolynomialModel, frame: WorkingGridMapping, template: WorkingGridMapping
) -> Turn:
    """From the template's own place, if points or a homography gave it another. A frame's is taken at its anchor."""
    own = template.georeference
    if own.stated is None:
        return Turn.between(start.initial.tangent(), model.tangent())
    pixels = own.centre + np.eye(3, 2, -1)
    stated = frame.grid.to_pixels(own.stated.to_ground(pixels, frame.grid.crs))
    found = model.with_relief(None).to_reference(template.to_working_at(pixels, template.datum))
    return Turn.between(affine.fit(pixels, stated), affine.fit(pixels, found))


def diagnose(
    start: CoarseAlignment, estimate: RoundState, frame: WorkingGridMapping, template: WorkingGridMapping
) -> Diagnostics:
    """`frame` is the reference's."""
    solution = estimate.solution
    lights = [part.light for part in (start.comparison.reference, start.comparison.template) if part.light is not None]
    model = solution.fit.model if solution else start.model
    relief = model.relief if solution else None
    lean = (frame.steps() @ relief.lean).tolist() if relief else None
    return Diagnostics(
        features=start.comparison.features,
        fragment_size=estimate.batch.size,
        working_resolution=frame.metres(),
        max_shift=start.max_shift * frame.file_pixels(),
        vote=start.vote,
        lead=start.lead,
        light=(lights[0] - frame.north()) % 360 if lights else None,
        efficiency=solution.efficiency if solution else None,
        relief_lean=(lean[0], lean[1]) if lean else None,
        pooling=solution.match_sigma if solution and solution.whole else 0.0,
        turn=_turn(start, model, frame, template) if solution or start.vote is not None else None,
        cause=start.cause if start.refusal else estimate.cause,
    )
