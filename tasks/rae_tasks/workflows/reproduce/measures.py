"""The rows of the paper's tables 2 to 5, for one run. Lengths are working pixels."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from rae_core.experiments.simulation.capture import SimulatedPair
from rae_core.geometry import affine
from rae_core.geometry.grid import PointMap, inside
from rae_core.raster.grids.control_points import point_pairs
from rae_tasks.outputs.stage_outputs import StageOutputs
from rae_tasks.planning.options import ROLES
from rae_tasks.stages.pair import PairImages
from rae_tasks.workflows.reproduce.study import Study

_TRUE_WITHIN = 4.0  # pixels: the paper's definition of a true correspondence
_BOUNDS = {"rmse_035": 0.35, "rmse_0225": 0.225, "rmse_015": 0.15}


@dataclass(frozen=True)
class Truth:
    """The true `mapping` between the working grids, and template `points` (n, 2) all over the overlap."""

    mapping: PointMap
    points: np.ndarray

    def rows(self, model: PointMap | None, template: np.ndarray | None, reference: np.ndarray | None) -> dict[str, str]:
        """Those of tables 4 and 5, for a model and the correspondences that it rests on."""
        rows = {}
        if template is not None and reference is not None:
            misses = np.linalg.norm(reference - self.mapping(template), axis=1)
            rows["correspondences"] = f"{len(misses)}/{np.sum(misses <= _TRUE_WITHIN)}"
            rows["rmse"] = f"{np.sqrt(np.mean(misses**2)):.2f}" if len(misses) else ""
        errors = np.linalg.norm(model(self.points) - self.mapping(self.points), axis=1) if model else None
        return rows | {"error": "no model" if errors is None else f"{errors.mean():.2f}/{errors.max():.2f}"}


def truth_of(study: Study, key: str, pair: PairImages, files: ExitStack) -> Truth | None:
    """Exact for stand-ins; for real scenes, the affine through the case's control points, if it has any."""
    case, tasks = study.catalogue.cases[key], pair.tasks
    reference, template = (tasks[role].load().frame for role in ROLES)
    dem = tasks["dem"].terrain(files) if reference.to_terrain or template.to_terrain else None
    if study.data is None:
        scenes = SimulatedPair(study.stand_in(case.reference).capture, study.stand_in(case.template).capture)

        def mapping(points: np.ndarray) -> np.ndarray:
            return reference.to_working(
                scenes.reference.pixels(scenes.template.ground(template.to_file(points, dem))), dem
            )

        points = template.to_working(scenes.check_points(25)[0], dem)
        return Truth(mapping, points[inside(mapping(points), reference.grid.shape)])
    if case.control_points is None:
        return None
    pairs = point_pairs(case.control_points)
    points = template.to_working(pairs[:, :2], dem)
    transform = affine.fit(points, reference.to_working(pairs[:, 2:], dem))
    return Truth(lambda at: affine.apply(transform, at), points)


def residuals_of(outputs: StageOutputs) -> tuple[np.ndarray, np.ndarray]:
    """The residual (n, 2) and the bound (n,) of each inlier."""
    solution = outputs.estimate.solution
    if solution is None:
        return np.zeros((0, 2)), np.zeros(0)
    inliers = outputs.estimate.matches[solution.inlier]
    return inliers.reference - solution.fit.model.predict(inliers.template, inliers.height), inliers.bound


def table_rows(outputs: StageOutputs, truth: Truth | None, files: ExitStack) -> dict[str, str]:
    estimate, solution, sigma_map = outputs.estimate, outputs.estimate.solution, outputs.accuracy.sigma_map
    rows = {
        "status": "registered" if outputs.geometry else "refused",
        "fragments": str(estimate.batch.available or ""),
    }
    rows["processed"] = str(estimate.history[-1].processed if estimate.history else 0)
    if solution is None or sigma_map is None:
        return rows
    first = next(row for row in estimate.history if row.sigma is not None)
    sigma = sigma_map[np.isfinite(sigma_map)] / outputs.prepared["reference"].frame.file_pixels()
    residuals, bound = residuals_of(outputs)
    rows |= {
        "inlier_share": f"{100 * solution.inlier_share:.1f}",
        "initialisation": str(first.processed),
        "inlier_share_initial": f"{100 * first.inlier_share:.1f}",
        "registered": str(len(bound)),
        "area": f"{100 * np.mean(sigma < 0.25):.1f}",
        "sigma": f"{sigma.min():.3f}/{np.sqrt(np.mean(sigma**2)):.3f}/{sigma.max():.3f}",
        "normalised": f"{np.std(residuals / bound[:, None]):.2f}",
    }
    for name, limit in _BOUNDS.items():
        if (under := bound < limit).any():
            rows[name] = f"{np.sqrt(np.mean(residuals[under] ** 2)):.3f} ({under.sum()})"
    if truth:
        model, terrain = solution.fit.model, outputs.heights.terrain(files) if outputs.heights else None
        points = estimate.matches.template[solution.inlier]
        rows |= truth.rows(
            lambda at: model.to_reference(at, terrain),
            points,
            model.to_reference(points, terrain) + residuals,
        )
    return rows
