"""The misplacement of a registered pair, at the tie points that agree with its model."""

import math
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from rae_core.geometry import affine
from rae_core.imaging.image import decimate
from rae_core.model.correspondences import Matches
from rae_core.products.misplacement import Misplacement, Offsets, offsets_of_matches
from rae_tasks.outputs.result import Result, registration_of
from rae_tasks.outputs.stage_outputs import StageOutputs
from rae_tasks.stages.pair import PairImages

_DEM_CELLS = 1024**2  # enough to sort tie points by height


def with_misplacement(outputs: StageOutputs, result: Result) -> Result:
    if result.geometry is None:
        return result
    return replace(result, misplacement=Misplacement.of(tie_point_offsets(outputs, result), result.geometry))


def tie_point_offsets(outputs: StageOutputs, result: Result) -> Offsets:
    solution = outputs.estimate.solution
    assert solution is not None
    inliers = outputs.estimate.matches[solution.inlier]
    return offsets_of_matches(registration_of(result), inliers, _heights(outputs, inliers))


def _heights(outputs: StageOutputs, matches: Matches) -> np.ndarray | None:
    """(n,) metres from the separate DEM, else from an image that is a DEM; None without either."""
    prepared = outputs.prepared
    if "dem" in prepared:
        to_dem = prepared["reference"].frame.onto(prepared["dem"].frame.grid)
        part, points = "dem", affine.apply(to_dem, matches.reference)
    elif prepared["reference"].kind == "dem":
        part, points = "reference", matches.reference
    elif prepared["template"].kind == "dem":
        part, points = "template", matches.template
    else:
        return None
    with ExitStack() as files:
        image = PairImages(outputs.job).tasks[part].open(files)
        factor = math.ceil(math.sqrt(math.prod(image.shape) / _DEM_CELLS))
        heights = decimate(image.pixels, factor)
    cols, rows = np.clip(points // factor, 0, np.array(heights.shape[::-1]) - 1).astype(int).T
    return heights[rows, cols].astype(float)
