"""One edge of a stack: the pipeline of a pair as a single task."""

import contextlib
import json
from typing import Any

import luigi
from luigi.parameter import ParameterVisibility

from rae_core.model.polynomial_model import Order
from rae_core.raster.stores.names import location
from rae_tasks.execution.task import RaeTask
from rae_tasks.outputs import folder
from rae_tasks.outputs.stack.record import EDGES
from rae_tasks.planning.options import canonical, resolve
from rae_tasks.planning.parameters import PathParameter
from rae_tasks.storage.claims import claimed
from rae_tasks.storage.memory import in_memory
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.attempts import Attempts
from rae_tasks.workflows.direct import run_attempts
from rae_tasks.workflows.pair_plan import Planned, plan_pair
from rae_tasks.workflows.stack.plan import StackPlan
from rae_tasks.workflows.stack.scenes import PlannedScene, edge_options

_SHARED_STAGES = ("relief", "noise", "stable")  # they belong to a scene, and serve all of its edges


class RegisterEdge(RaeTask):
    """Register one pair of a stack, and write its `result.json` to `out`.

    The stages of the pair itself stay in memory, since no other task would read their files. `work` is JSON: the
    `reference`, the `template`, the `options`, and those of a `start` to try first, from the screen or keypoints.
    With a `claim`, it holds the stack's folder for that request while it runs.
    """

    out: PathParameter = PathParameter(positional=False)
    digest: luigi.Parameter[str] = luigi.Parameter(positional=False)
    claim: luigi.Parameter[str] = luigi.Parameter(default="", positional=False)
    work: luigi.Parameter[str] = luigi.Parameter(
        significant=False, visibility=ParameterVisibility.HIDDEN, positional=False
    )

    @classmethod
    def between(
        cls,
        plan: StackPlan,
        reference: PlannedScene,
        template: PlannedScene,
        dems: bool,
        order: Order,
        start: dict[str, Any],
    ) -> "RegisterEdge":
        options = edge_options(reference.listed, template.listed, plan.out) | {"order": order}
        if dems and plan.options.pair.vertical == "tilt":
            options["vertical"] = "tilt"
        paths = {"reference": reference.listed.paths, "template": template.listed.paths}
        return cls(
            out=plan.out / EDGES / template.name / reference.name,
            digest=digest(reference.key, template.key, options.get("vertical"), order, start),
            work=json.dumps(paths | {"options": options, "start": start}),
        )

    @property
    def folder(self) -> str:
        return str(self.out)

    def complete(self) -> bool:
        return folder.holds(location(self.out), self.digest)

    def plan(self, **changes: Any) -> Planned:
        """Raises `InputError` if the two scenes' headers do not go together."""
        work = json.loads(self.work)
        options = {name: canonical(name, value) for name, value in (work["options"] | changes).items()}
        return plan_pair(work["reference"], work["template"], self.out, resolve(options))

    def run(self) -> None:
        stack = location(self.out).parent.parent.parent
        with claimed(stack, self.claim) if self.claim else contextlib.nullcontext():
            self._register()
        self.progress(1.0)

    def _register(self) -> None:
        from rae_tasks.outputs.exports import publish

        if self.complete():
            return
        start: dict[str, Any] = json.loads(self.work)["start"]
        for changes in [start, {}] if start else [{}]:
            planned = self.plan(**changes)
            with in_memory(on_disk=_SHARED_STAGES):
                outputs = run_attempts(_of_an_edge(planned.attempts))
                if outputs.geometry or not changes:  # a refusal may be the start's fault
                    publish(outputs.job, planned.options, location(self.out), self.digest, self.say)
                    return


def _of_an_edge(attempts: Attempts) -> Attempts:
    replan = attempts.replan
    return Attempts(attempts.first.marked(is_edge=True), replan and (lambda pixel: replan(pixel).marked(is_edge=True)))
