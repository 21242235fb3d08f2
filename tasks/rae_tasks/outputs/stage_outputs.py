"""Gathering the stages of a finished job into its `Result`."""

import functools
import math
import os
import platform
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

from rae_core.geometry.limits import correction
from rae_core.imaging.noise import NoiseFit
from rae_core.model.field import FieldEstimate
from rae_core.model.records import CoarseAlignment, RoundState
from rae_core.products.acceptance import metres_per_pixel
from rae_core.products.measures import diagnose, shift_of
from rae_core.products.registration import Geometry, Registration
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.raster.stores.gdal import GDAL_VERSION
from rae_core.raster.stores.objects import Location
from rae_core.redaction import redacted
from rae_core.stages.accuracy.record import Accuracy, SigmaSummary
from rae_core.stages.relief.record import PreparedBand
from rae_tasks.outputs.assumed import with_assumptions_of
from rae_tasks.outputs.record import Counts, InputSummary, Length
from rae_tasks.outputs.result import Result
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import ROLES
from rae_tasks.stages.accuracy import AccuracyMap
from rae_tasks.stages.base import Stage
from rae_tasks.stages.heights import AlignedHeights, height_stages
from rae_tasks.stages.pair import Heights, PairImages
from rae_tasks.stages.points import PointAlignment
from rae_tasks.stages.registered import matched_geometry, rejection
from rae_tasks.storage.schema import STAGES
from rae_tasks.storage.target import Hdf5Target


def final_stages(job: Job) -> dict[str, Stage]:
    """The tasks that `StageOutputs.load` needs. For two DEMs, `height_stages` follow them."""
    if job.altimetry:
        return {"points": PointAlignment(job=job)}
    accuracy = AccuracyMap(job=job)
    return {"accuracy": accuracy, **accuracy.requires()}


def all_stages(job: Job) -> dict[str, list[Stage]]:
    """The tasks of each stage, by the start of its files' names, and in the order of their rounds and shards."""
    queue: list[Stage] = list(dict.fromkeys([*final_stages(job).values(), *height_stages(job)]))
    for task in queue:
        queue += [each for each in dict.fromkeys(task.deps()) if each not in queue]
    ordered = sorted(queue, key=lambda task: (getattr(task, "round", 0), getattr(task, "shard", 0)))
    stages = {name: [task for task in ordered if task.stage == name] for name in STAGES}
    return {name: tasks for name, tasks in stages.items() if tasks}


def stage_files(job: Job, out: Location) -> dict[str, list[str]]:
    """The files of `all_stages`, each round's shards before its fit. Those in `out` are relative to it."""
    inside = f"{out}{os.sep if isinstance(out, Path) else '/'}"
    files = {}
    for name, tasks in all_stages(job).items():
        ordered = sorted(tasks, key=lambda task: (getattr(task, "round", 0), not hasattr(task, "shard")))
        if isinstance(ordered[0].output(), Hdf5Target):  # else they are in memory
            files[name] = [task.output().path.removeprefix(inside) for task in ordered]
    return files


@functools.cache
def library_versions() -> dict[str, str]:
    versions = {name: version(name) for name in ("luigi-rae", "luigi", "numpy", "scipy", "numba", "rasterio")}
    return versions | {"gdal": GDAL_VERSION, "python": platform.python_version()}


def with_sigma(result: Result, sigma: SigmaSummary, reference: WorkingGridMapping) -> Result:
    """The result with its accuracy, in pixels and in metres."""
    metres = metres_per_pixel(reference)
    in_metres = sigma.scaled(metres) if metres else None
    ce90 = Length(sigma.ce90, in_metres.ce90 if in_metres else None)
    return replace(result, sigma=sigma, sigma_metres=in_metres, ce90=ce90)


def with_geometry(result: Result, geometry: Geometry, sigma: SigmaSummary) -> Result:
    """The result with its model, and the figures that follow from it."""
    shift_only = result.settings.get("order") == 0  # its model still holds the georeferencing's linear part
    return replace(
        with_sigma(result, sigma, geometry.reference),
        shift=shift_of(geometry),
        order=0 if shift_only else geometry.model.reported_order or geometry.model.order,
        homography=Registration(geometry).homography(),
        coefficients=geometry.model.parameters,
        covariance=geometry.uncertainty.covariance,
        geometry=geometry,
    )


@dataclass(frozen=True)
class StageOutputs:
    """The records that the stages of one job have saved.

    `heights` are those under the model's relief. `aligned` is the comparison of two DEMs, and `accuracy` includes it.
    """

    job: Job
    prepared: dict[str, PreparedBand]
    noise: dict[str, NoiseFit]
    start: CoarseAlignment
    estimate: RoundState
    accuracy: Accuracy
    heights: Heights | None
    field: FieldEstimate | None
    aligned: AlignedHeights

    @classmethod
    def load(cls, job: Job) -> "StageOutputs":
        targets = {name: task.output() for name, task in final_stages(job).items()}
        estimate, pair = targets["estimate"].load(RoundState), PairImages(job)
        compared = [task.output() for task in height_stages(job) if task.complete()]  # only for the chosen attempt
        aligned = compared[0].load(AlignedHeights) if compared else AlignedHeights()
        return cls(
            job,
            {part: task.load() for part, task in pair.tasks.items()},
            {role: targets[f"{role} noise"].load(NoiseFit) for role in ROLES},
            targets["start"].load(CoarseAlignment),
            estimate,
            aligned.accuracy or targets["accuracy"].load(Accuracy),
            pair.heights() if estimate.solution and estimate.solution.fit.model.relief else None,
            targets["field"].load(FieldEstimate) if "field" in targets and estimate.solution else None,
            aligned,
        )

    @property
    def refusal(self) -> str | None:
        """By the method, or by the user's acceptance policy."""
        return self.accuracy.refusal or rejection(self.job, self.accuracy)

    @property
    def geometry(self) -> Geometry | None:
        """None for a refusal."""
        if self.refusal:
            return None
        geometry = matched_geometry(self.job, self.estimate, self.accuracy)
        return replace(geometry, model=self.aligned.model) if geometry and self.aligned.model else geometry

    def _sigma_budget(self) -> dict[str, float]:
        """Programs look for the `displacement` of every checked polynomial, so it stays even if it is zero."""
        groups = self.accuracy.budget.terms()
        if self.accuracy.verification and not self.field:
            groups.setdefault("displacement", 0.0)
        return groups

    def result(self, digest: str) -> Result:
        job, history, solution = self.job, self.estimate.history, self.estimate.solution
        frame, geometry = self.prepared["reference"].frame, self.geometry
        summary = self.accuracy.summary
        of_bands = self.prepared["template"].findings.warnings(job.template.source.name)
        result = Result(
            status="registered" if geometry else "refused",
            reason=self.refusal,
            warnings=[*job.warnings, *of_bands, *self.accuracy.warnings, *self.aligned.warnings],
            simulated=job.simulated,
            sigma_budget=self._sigma_budget(),
            sigma_terms=self.accuracy.terms,
            calibration=job.calibration.name,
            verification=self.accuracy.verification,
            vertical=self.aligned.vertical,
            counts=Counts(
                self.estimate.batch.last,
                history[-1].processed if history else 0,
                len(self.estimate.matches),
                int(solution.inlier.sum()) if solution else 0,
                len(history),
            ),
            diagnostics=diagnose(self.start, self.estimate, frame, self.prepared["template"].frame),
            inputs={part: self._input(part) for part in self.prepared},
            settings=job.settings.flat(),
            versions=library_versions(),
            digest=digest,
        )
        result = with_assumptions_of(result, job, self.prepared)
        if summary is None:
            return result
        if geometry is None:
            return with_sigma(result, summary, frame)
        result = with_geometry(result, geometry, summary)
        return replace(result, warnings=[*result.warnings, *self._far_off(result)])

    def _far_off(self, result: Result) -> list[str]:
        """A warning if georeferenced images lay further apart than the search first assumed."""
        job, shift = self.job, result.shift
        if shift is None or job.template.source.georeference.method in ("none", "points") or not job.limits:
            return []
        moved = correction(
            self.start.model.tangent(), job.initial, job.reference.frame.grid.shape, job.template.frame.grid.shape
        )
        if "shift" in job.limits.stated or moved.shift <= job.max_shift:
            return []
        metres = f" ({math.hypot(*shift.metres):,.0f} m)" if shift.metres else ""
        return [
            f"The georeferencing was off by {math.hypot(*shift.pixels):,.0f} px{metres}, so the search was widened. "
            "Check where the files came from; --max-shift would refuse such an error."
        ]

    def _input(self, part: str) -> InputSummary:
        image, prepared = self.job.image(part), self.prepared[part]
        rectification = self.job.rectification if part == "template" else None
        is_tiled = image.from_library or len(image.source.names) > 1
        return InputSummary(
            path=image.source.name,
            band=prepared.findings.bands[0],
            fingerprint=image.source.fingerprint,
            kind=prepared.kind,
            kind_from="pixels" if prepared.kind_from_pixels else "option or metadata",
            sensor=image.sensor,
            georeferencing=(rectification or image.source.georeference).method,
            relief=prepared.relief,
            noise=self.noise[part].model if part in self.noise else None,
            bands=prepared.findings.bands,
            upsampling=prepared.findings.upsampling,
            removed=prepared.findings.removed,
            product=image.source.product,
            band_names=image.source.band_names(prepared.findings.bands),
            cloud_mask=image.mask.cloud_mask if image.mask else None,
            tiles=tuple(map(redacted, image.source.names)) if is_tiled else (),
        )
