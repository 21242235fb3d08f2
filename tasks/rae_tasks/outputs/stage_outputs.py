"""Gathering the stages of a finished job into its `Result`."""

import platform
from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np

from rae_core.geometry import affine
from rae_core.imaging.noise import NoiseFit
from rae_core.model.records import CoarseAlignment, RoundState
from rae_core.products.registration import Geometry
from rae_core.raster.gdal import GDAL_VERSION
from rae_core.stages.accuracy.sigma_map import CE90_PER_SIGMA, Accuracy, SigmaSummary
from rae_core.stages.relief.record import PreparedBand
from rae_tasks.outputs.result import Counts, Diagnostics, InputSummary, Length, Result, Shift
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import ROLES
from rae_tasks.stages.accuracy import AccuracyMap
from rae_tasks.stages.base import Stage
from rae_tasks.stages.coarse import CoarseRegistration
from rae_tasks.stages.pair import Heights, PairImages

_RAW_HEIGHTS = (
    "Raw heights were matched against an image, as in the paper. That can be off by pixels, which sigma does not "
    "show. The default preset shades the DEM and fits its relief."
)


def final_stages(job: Job) -> dict[str, Stage]:
    """The tasks that `StageOutputs.load` reads."""
    accuracy = AccuracyMap(job=job)
    return {"accuracy": accuracy, "start": CoarseRegistration(job=job), **accuracy.requires()}


@dataclass(frozen=True)
class StageOutputs:
    job: Job
    prepared: dict[str, PreparedBand]
    noise: dict[str, NoiseFit]
    start: CoarseAlignment
    estimate: RoundState
    accuracy: Accuracy
    heights: Heights | None

    @classmethod
    def load(cls, job: Job) -> "StageOutputs":
        targets = {name: task.output() for name, task in final_stages(job).items()}
        estimate, pair = targets["estimate"].load(RoundState), PairImages(job)
        return cls(
            job,
            {part: task.load() for part, task in pair.tasks.items()},
            {role: targets[f"{role} noise"].load(NoiseFit) for role in ROLES},
            targets["start"].load(CoarseAlignment),
            estimate,
            targets["accuracy"].load(Accuracy),
            pair.heights() if estimate.solution and estimate.solution.fit.model.relief else None,
        )

    @property
    def geometry(self) -> Geometry | None:
        solution, uncertainty = self.estimate.solution, self.accuracy.uncertainty
        if self.accuracy.refusal or solution is None or uncertainty is None:
            return None
        reference, template = (self.prepared[role].frame for role in ROLES)
        to_terrain = self.heights.to_terrain if self.heights else None
        return Geometry(reference, template, solution.fit.model, uncertainty, self.job.reference.source.crs, to_terrain)

    def result(self, digest: str) -> Result:
        job, history, solution = self.job, self.estimate.history, self.estimate.solution
        frame, geometry = self.prepared["reference"].frame, self.geometry
        working, pixels = frame.metres(), frame.file_pixels()
        metres = working / pixels if working else None  # of a reference pixel
        summary = self.accuracy.summary
        result = Result(
            status="registered" if geometry else "refused",
            reason=self.accuracy.refusal,
            warnings=job.warnings + self.accuracy.warnings + [_RAW_HEIGHTS] * self._rests_on_raw_heights(),
            simulated=job.simulated,
            sigma=summary,
            sigma_metres=_scaled(summary, metres) if summary and metres else None,
            counts=Counts(
                self.estimate.batch.last,
                history[-1].processed if history else 0,
                len(self.estimate.matches),
                int(solution.inlier.sum()) if solution else 0,
                len(history),
            ),
            diagnostics=self._diagnostics(pixels),
            inputs={part: self._input(part) for part in self.prepared},
            settings=job.settings.flat(),
            versions={name: version(name) for name in ("luigi-rae", "luigi", "numpy", "scipy", "numba", "rasterio")}
            | {"gdal": GDAL_VERSION, "python": platform.python_version()},
            digest=digest,
        )
        if geometry is None or summary is None:
            return result
        ce90 = CE90_PER_SIGMA * summary.mean
        return replace(
            result,
            shift=self._shift(geometry),
            ce90=Length(ce90, ce90 * metres if metres else None),
            order=geometry.model.polynomial.order,
            coefficients=geometry.model.parameters,
            covariance=geometry.uncertainty.covariance,
            geometry=geometry,
        )

    def _rests_on_raw_heights(self) -> bool:
        one_dem = [self.prepared[role].kind for role in ROLES].count("dem") == 1
        return one_dem and self.start.comparison.features == "intensity" and self.geometry is not None

    def _shift(self, geometry: Geometry) -> Shift:
        frame, shape = geometry.reference, geometry.reference.grid.shape
        nominal = geometry.template.onto(frame.grid)
        corners = affine.apply(affine.invert(nominal), np.array([[0, 0], shape[::-1]]))
        centre = np.clip(corners, 0, geometry.template.grid.shape[::-1]).mean(axis=0)
        before, after = affine.apply(nominal, centre), geometry.model.polynomial(centre)
        col, row = (frame.to_file_at(after, frame.datum) - frame.to_file_at(before, frame.datum)).tolist()
        east, north = (frame.steps() @ (after - before)).tolist()
        return Shift((col, row), (east, north) if frame.grid.crs else None)

    def _diagnostics(self, file_pixels: float) -> Diagnostics:
        start, solution, frame = self.start, self.estimate.solution, self.prepared["reference"].frame
        lights = [
            part.light for part in (start.comparison.reference, start.comparison.template) if part.light is not None
        ]
        relief = solution.fit.model.relief if solution else None
        lean = (frame.steps() @ relief.lean).tolist() if relief else None
        return Diagnostics(
            features=start.comparison.features,
            fragment_size=self.estimate.batch.size,
            working_resolution=frame.metres(),
            max_shift=start.max_shift * file_pixels,
            vote=start.vote,
            lead=start.lead,
            light=(lights[0] - frame.north()) % 360 if lights else None,
            efficiency=solution.efficiency if solution else None,
            relief_lean=(lean[0], lean[1]) if lean else None,
        )

    def _input(self, part: str) -> InputSummary:
        image, prepared = self.job.image(part), self.prepared[part]
        return InputSummary(
            path=image.source.name,
            band=image.source.band,
            fingerprint=image.source.fingerprint,
            kind=prepared.kind,
            kind_from="pixels" if prepared.kind_from_pixels else "option or metadata",
            sensor=image.sensor,
            georeferencing=image.source.georeference.method,
            relief=prepared.relief,
            noise=self.noise[part].model if part in self.noise else None,
        )


def _scaled(summary: SigmaSummary, factor: float) -> SigmaSummary:
    lengths = summary.minimum, summary.mean, summary.maximum, summary.area_sigma
    minimum, mean, maximum, area_sigma = (length * factor for length in lengths)
    return SigmaSummary(minimum, mean, maximum, area_sigma, summary.area_share)
