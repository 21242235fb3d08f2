"""The tasks of `rae reproduce`."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import luigi
import numpy as np
from luigi.parameter import ParameterVisibility

from rae_core.experiments.baselines.methods import BASELINES, run_baseline
from rae_core.geometry import affine
from rae_tasks.execution.task import RaeTask
from rae_tasks.outputs.stage_outputs import StageOutputs, final_stages
from rae_tasks.stages.pair import PairImages
from rae_tasks.storage.atomic import write_text
from rae_tasks.storage.serialization import digest, from_builtins, to_json
from rae_tasks.workflows.register import Register
from rae_tasks.workflows.reproduce.measures import residuals_of, table_rows, truth_of
from rae_tasks.workflows.reproduce.study import Study

PRESETS, ORDERS = ("paper", "default"), (1, 2)
_VERSION = 1


class StudyParameter(luigi.Parameter[Study]):
    def parse(self, x: str) -> Study:
        return from_builtins(json.loads(x), Study)

    def serialize(self, x: Study) -> str:
        return to_json(x)


class _StudyTask(RaeTask):
    study: StudyParameter = StudyParameter(positional=False, significant=False, visibility=ParameterVisibility.HIDDEN)
    of: luigi.Parameter[str] = luigi.Parameter(default="", positional=False, description="the study's digest")

    @classmethod
    def get_param_values(cls, params: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        return super().get_param_values(params, args, kwargs | {"of": digest(kwargs["study"])[:8]})

    @property
    def folder(self) -> str:
        return self.study.out


class Simulate(_StudyTask):
    """Write the stand-in of one image."""

    image: luigi.Parameter[str] = luigi.Parameter(positional=False)

    def output(self) -> list[luigi.LocalTarget]:
        return [luigi.LocalTarget(name) for name in self.study.files(self.image)]

    def run(self) -> None:
        self.study.stand_in(self.image).write(self.study.stand_in_folder(self.image))


class _Measurement(_StudyTask):
    """A JSON record about one case, which is stale when the digest of what it was measured on changes."""

    case: luigi.Parameter[str] = luigi.Parameter(positional=False)

    def registration(self) -> Register:
        raise NotImplementedError

    def needs(self) -> list[luigi.Task]:
        raise NotImplementedError

    def measure(self, files: ExitStack) -> dict[str, Any]:
        raise NotImplementedError

    def output(self) -> luigi.LocalTarget:
        raise NotImplementedError

    def scenes(self) -> list[Simulate]:
        images = self.study.catalogue.images_of(self.case).values()
        return [] if self.study.data else [Simulate(study=self.study, image=image) for image in images]

    def ready(self) -> bool:
        return all(scene.complete() for scene in self.scenes())

    def requires(self) -> list[luigi.Task]:
        return [*self.scenes(), *(self.needs() if self.ready() else [])]

    def key(self) -> str:
        points = self.study.catalogue.cases[self.case].control_points
        return digest(
            _VERSION,
            self.registration().plan().digest,
            points and Path(points).is_file() and Path(points).read_bytes(),
        )

    def load(self) -> dict[str, Any]:
        return dict(json.loads(Path(self.output().path).read_bytes()))

    def complete(self) -> bool:
        try:
            return self.ready() and self.load()["digest"] == self.key()
        except (OSError, ValueError, KeyError):
            return False

    def run(self) -> Iterator[list[luigi.Task]]:
        yield self.needs()  # a stand-in's headers decide these, and it may only now exist
        with ExitStack() as files:
            record = {
                "format_version": 1,
                "digest": self.key(),
                "simulated": not self.study.data,
                **self.measure(files),
            }
        write_text(Path(self.output().path), to_json(record))


class CaseRun(_Measurement):
    """Register one case, and measure what the paper reports."""

    preset: luigi.Parameter[str] = luigi.Parameter(positional=False)
    order: luigi.IntParameter = luigi.IntParameter(positional=False)

    def registration(self) -> Register:
        return self.study.registration(self.case, self.preset, self.order)

    def needs(self) -> list[luigi.Task]:
        return [self.registration(), *final_stages(self.registration().plan().job).values()]

    def complete(self) -> bool:
        return super().complete() and self.registration().complete()

    def output(self) -> luigi.LocalTarget:
        return luigi.LocalTarget(
            Path(self.study.out) / "runs" / f"case{self.case}-{self.preset}-order{self.order}" / "measures.json"
        )

    def measure(self, files: ExitStack) -> dict[str, Any]:
        from rae_tasks.workflows.reproduce.figures import run_figures

        outputs = StageOutputs.load(self.registration().plan().job)
        residuals, bound = residuals_of(outputs)
        return {
            "rows": table_rows(outputs, truth_of(self.study, self.case, PairImages(outputs.job), files), files),
            "reason": outputs.refusal,
            "max_shift": outputs.start.max_shift,
            "history": outputs.estimate.history,
            "residuals": residuals.round(4),
            "bound": bound.round(4),
            **(run_figures(outputs) if self.order == 2 and outputs.geometry else {}),
        }


class RivalRun(_Measurement):
    """Run one rival on the working images that RAE gets, from the same start."""

    method: luigi.Parameter[str] = luigi.Parameter(positional=False)

    def registration(self) -> Register:
        return self.study.registration(self.case, "paper", 1)

    def needs(self) -> list[luigi.Task]:
        return list(PairImages(self.registration().plan().job).tasks.values())

    def output(self) -> luigi.LocalTarget:
        return luigi.LocalTarget(Path(self.study.out) / "rivals" / f"case{self.case}-{self.method}.json")

    def measure(self, files: ExitStack) -> dict[str, Any]:
        from rae_core.experiments.baselines.canvas import on_one_grid

        job = self.registration().plan().job
        pair = PairImages(job)
        reference, template, to_reference = on_one_grid(pair.open(files), job.initial, job.max_shift)
        found = run_baseline(self.method, reference, template, job.max_shift + 3)
        to_template = affine.compose(affine.invert(job.initial), to_reference)
        transform = found.transform and affine.compose(
            to_reference, affine.compose(found.transform, affine.invert(to_template))
        )
        points = [
            None if at is None else affine.apply(to, at)
            for to, at in ((to_template, found.template), (to_reference, found.reference))
        ]
        truth = truth_of(self.study, self.case, pair, files)
        if truth is None:
            return {
                "transform": transform,
                "rows": {} if points[0] is None else {"correspondences": str(len(points[0]))},
            }

        def model(at: np.ndarray) -> np.ndarray:
            return affine.apply(transform or affine.IDENTITY, at)

        return {"transform": transform, "rows": truth.rows(model if transform else None, *points)}


class Reproduce(_StudyTask):
    """Every run of the chosen cases, then the tables and figures."""

    cases: luigi.ListParameter = luigi.ListParameter(positional=False)
    compare: luigi.BoolParameter = luigi.BoolParameter(positional=False)

    def runs(self) -> list[CaseRun]:
        return [
            CaseRun(study=self.study, case=case, preset=preset, order=order)
            for case in self.cases
            for preset in PRESETS
            for order in ORDERS
        ]

    def rivals(self) -> list[RivalRun]:
        return [
            RivalRun(study=self.study, case=case, method=method)
            for case in self.cases
            for method in BASELINES
            if self.compare
        ]

    def requires(self) -> list[_Measurement]:
        return [*self.runs(), *self.rivals()]

    def output(self) -> luigi.LocalTarget:
        return luigi.LocalTarget(Path(self.study.out) / "index.html")

    def key(self) -> str:
        catalogue = self.study.catalogue
        return digest([task.load()["digest"] for task in self.requires()], catalogue.cases, catalogue.published)

    def complete(self) -> bool:
        page = Path(self.output().path)
        return (
            all(task.complete() for task in self.requires())
            and page.is_file()
            and self.key() in page.read_text("utf-8")
        )

    def run(self) -> None:
        from rae_tasks.workflows.reproduce.page import write_results

        runs = {(task.case, task.preset, task.order): task.load() for task in self.runs()}
        rivals = {(task.case, task.method): task.load() for task in self.rivals()}
        write_results(self.study, list(self.cases), runs, rivals, self.key())
