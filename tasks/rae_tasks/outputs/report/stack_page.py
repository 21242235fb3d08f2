"""A stack's `report.html`."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rae_core.geometry.grid import (
    Grid,
    PointMap,
    Shape,
    Window,
    moved,
    whole,
    window_around,
    window_origin,
    window_shape,
)
from rae_core.imaging.image import decimate
from rae_core.imaging.similarity import Preprocessing
from rae_core.products.registration import Geometry, Registration
from rae_core.products.stack import outline
from rae_core.raster.georeference.georeference import PICTURE
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_tasks.outputs.report import stack_figures
from rae_tasks.outputs.report.figures import new_figure
from rae_tasks.outputs.report.html import embedded, render
from rae_tasks.outputs.report.map_frame import MapFrame, map_frame
from rae_tasks.outputs.report.stack_motion import draw_motion
from rae_tasks.outputs.report.views import redrawn, to_grey
from rae_tasks.outputs.stack.rates import Motion
from rae_tasks.outputs.stack.record import SceneRecord, StackRecord
from rae_tasks.outputs.verdict import is_rough, is_within_its_error
from rae_tasks.stages.survey import SceneSurvey

_PIXELS_IN_ALL = 4e6  # in the overviews of all scenes, which bounds the size of the page
_OVERVIEW_SIDES = (120, 600)  # the least and the most, for a square one
_MOST_ELONGATED = 2.5  # times that side, for the long side of a strip
_DETAIL_SIDE = 96


@dataclass(frozen=True)
class ShownScene:
    record: SceneRecord
    geometry: Geometry
    survey: SceneSurvey

    def mappings(self) -> list[PointMap]:
        """From output pixels to those of the surveyed image, before and after."""
        geometry, frame = self.geometry, self.survey.job.template.frame
        return [
            lambda points: frame.to_working(geometry.template.to_file(geometry.reference.to_working(points))),
            lambda points: frame.to_working(Registration(geometry).to_template(points)),
        ]


def stack_page(
    stack: StackRecord, rows: Sequence[Mapping[str, Any]], shown: Sequence[ShownScene], motion: Motion | None
) -> str:
    """`rows` are those of the summary, and `shown` the registered scenes in the same order."""
    registered = [row for row in rows if row["status"] == "registered"]
    looped = any(edge.misclosure_px is not None for edge in stack.edges)
    return render(
        "stack.html",
        title=f"Stack {Path(stack.folder).name}",
        stack=stack,
        rows=rows,
        registered=len(registered),
        **_typical([row for row in registered if not (stack.reference and row["name"] == stack.reference.name)]),
        heights=any(row["vertical_offset_m"] is not None for row in rows),
        simulated=any(scene.survey.job.simulated for scene in shown),
        edge_counts=Counter(edge.status for edge in stack.edges).most_common(),
        graph=embedded(stack_figures.graph_figure(stack)),
        shifts=embedded(stack_figures.shift_figure(registered)) if registered else None,
        closure=embedded(stack_figures.closure_figure(stack)) if looped else None,
        series=_series(shown) if shown else None,
        motion=_motion(motion) if motion else None,
    )


def _motion(motion: Motion) -> str:
    figure = new_figure(12.8, 4.8)
    draw_motion(figure, motion)
    return embedded(figure)


def _typical(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The median `shift` and `sigma` of these scenes in pixels, and whether that sigma makes them `doubtful`."""
    shift = float(np.median([math.hypot(row["shift_col_px"], row["shift_row_px"]) for row in rows] or [0]))
    sigma = float(np.median([row["sigma_px"] for row in rows] or [0]))
    return {"shift": shift, "sigma": sigma, "doubtful": is_rough(sigma) or is_within_its_error(shift, sigma)}


def _frame(geometry: Geometry, origin: np.ndarray, shape: Shape) -> MapFrame:
    """For a window of the stack's output grid."""
    output = geometry.reference.georeference
    crs = geometry.crs if output.transform else None  # control points give no straight axes
    grid = Grid(output.crs if crs else None, output.transform or PICTURE, output.shape)
    mapping = WorkingGridMapping(output, grid, (0, 0, *output.shape[::-1]), native=True)
    return map_frame(mapping, crs, moved(whole(shape), *origin.astype(int).tolist()))


def _series(shown: Sequence[ShownScene]) -> dict[str, Any]:
    """Each scene before and after: all of the stack's ground, and a detail where most scenes have texture."""
    ground = window_around(np.vstack([outline(scene.geometry) for scene in shown]), 0)
    origin, (rows, cols) = np.array(window_origin(ground)), window_shape(ground)
    side = float(np.clip(math.sqrt(_PIXELS_IN_ALL / len(shown)), *_OVERVIEW_SIDES))
    scale = max(math.sqrt(rows * cols) / side, max(rows, cols) / side / _MOST_ELONGATED, 1.0)
    overview = whole((math.ceil(rows / scale), math.ceil(cols / scale)))
    overviews = [_pictures(scene, overview, origin, scale) for scene in shown]

    centre = origin + scale * _busiest([after for _, after in overviews], _DETAIL_SIDE / scale)
    corner, detail = np.round(centre - _DETAIL_SIDE / 2), whole((_DETAIL_SIDE, _DETAIL_SIDE))
    details = [_pictures(scene, detail, corner, 1.0) for scene in shown]
    return {
        "shape": (rows, cols),
        "frame": _frame(shown[0].geometry, origin, (rows, cols)),
        "detail_frame": _frame(shown[0].geometry, corner, window_shape(detail)),
        "labels": [f"{scene.record.date or ''} {scene.record.name}".strip() for scene in shown],
        "pictures": [list(map(embedded, wide + close)) for wide, close in zip(overviews, details, strict=True)],
    }


def _pictures(scene: ShownScene, window: Window, origin: np.ndarray, scale: float) -> list[np.ndarray]:
    """Before and after, with pixels of `scale` output pixels from `origin`."""
    with ExitStack() as files:
        image, mappings = scene.survey.prepared().open(files), scene.mappings()
        corners = mappings[0](origin + scale * np.eye(3, 2, -1))
        factor = max(int(np.nan_to_num(np.linalg.norm(corners[1] - corners[0]))), 1)
        pixels = decimate(image.pixels, factor) if factor > 1 else image.pixels

        def picture(mapping: PointMap) -> np.ndarray:
            drawn = redrawn(pixels, lambda points: mapping(origin + points * scale / factor), window, factor, step=16)
            return to_grey(drawn, image, Preprocessing())

        return list(map(picture, mappings))


def _busiest(pictures: list[np.ndarray], side: float) -> np.ndarray:
    """The (col, row) around which the pictures (rows, cols) have the most edges, summed."""
    from scipy.ndimage import uniform_filter

    edges = sum(np.minimum(np.nan_to_num(np.abs(np.diff(each, axis=1, prepend=np.nan))), 0.1) for each in pictures)
    density = uniform_filter(edges, max(round(side), 1), mode="constant")
    return np.array(np.unravel_index(np.argmax(density), density.shape)[::-1]) + 0.5
