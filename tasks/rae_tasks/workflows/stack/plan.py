"""A stack as its headers describe it: each scene, and the task of any edge."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from rae_core.errors import InputError, RaeError
from rae_core.raster.dates import date_of
from rae_core.raster.fingerprint import run_token
from rae_core.raster.source import Source
from rae_core.stages.stack.constants import STACK
from rae_core.stages.vertical.constants import VERTICAL
from rae_core.util.names import location, real
from rae_core.util.objects import Location
from rae_tasks.outputs import folder
from rae_tasks.outputs.stack.record import EDGES
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import OPTIONS, Options, resolve
from rae_tasks.stages.survey import SceneSurvey
from rae_tasks.storage.copies import check_access
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.pair_plan import EXPORT_VERSION
from rae_tasks.workflows.register import Register
from rae_tasks.workflows.stack.listing import Listed

VERSION = 1  # raise it when the graph, the adjustment or an export of a stack changes
_OF_THE_SCENES = ("max_sigma", "resampling", "vertical", "no_export")  # and not of the edges


@dataclass(frozen=True)
class Scene:
    """A scene whose headers are in order. `job` registers it to itself, and `key` changes with all that it reads."""

    listed: Listed
    job: Job
    key: str
    date: datetime | None

    @property
    def name(self) -> str:
        return self.listed.name

    @property
    def source(self) -> Source:
        return self.job.template.source

    @property
    def survey(self) -> SceneSurvey:
        return SceneSurvey(job=self.job, image="template")


@dataclass(frozen=True)
class StackPlan:
    """`listed` get a folder each. Each of them, and the reference, is in `scenes` or has one of the `problems`."""

    out: Location
    listed: list[Listed]
    reference: str | None
    scenes: dict[str, Scene]
    problems: dict[str, RaeError]
    options: Options
    keep_fixed: bool

    @property
    def digest(self) -> str:
        scenes = [(name, scene.key, scene.date) for name, scene in self.scenes.items()]
        problems = {name: str(error) for name, error in self.problems.items()}
        asked = [each.name for each in self.listed], self.reference, self.keep_fixed, self.options.method
        return digest(VERSION, STACK, VERTICAL, scenes, problems, asked, self.exports, self.options.pair.vertical)

    @property
    def exports(self) -> str:
        """A digest of what decides a scene's files, beside its result."""
        return digest(VERSION, EXPORT_VERSION, None if self.options.pair.no_export else self.options.pair.resampling)

    def edge(self, reference: Scene, template: Scene, dems: bool) -> Register:
        tilt = {"vertical": "tilt"} if dems and self.options.pair.vertical == "tilt" else {}
        return _pair(reference.listed, template.listed, self.out, tilt)


def plan_stack(
    listed: list[Listed], reference: Listed | None, options: Mapping[str, Any], out: Location, keep_fixed: bool
) -> StackPlan:
    """Raises `InputError` for what spoils the whole stack."""
    resolved, everything = resolve(options), {each.name: each for each in (*listed, *filter(None, [reference]))}
    if len(everything) < 2:
        raise next(
            (each.problem for each in listed if each.problem),
            InputError(
                f"A stack needs two scenes or more, and has {len(everything)}. Give them all, as files, a table or a "
                "cube with a time axis."
            ),
        )
    check_access(location(resolved.pair.cache or out), run_token())
    scenes, problems = {}, {}
    for name, each in everything.items():
        for path in each.paths:
            folder.check_not_inputs(out / Path(real(path)).parent.name, [path])
        try:
            scenes[name] = _scene(each, out)
        except RaeError as error:
            if each is reference:
                raise
            problems[name] = error
        except Exception as error:  # one scene's odd header must not stop the others
            problems[name] = RaeError(f"Its header gave an unexpected {type(error).__name__}: {error}. Report it.")
    return StackPlan(out, listed, reference.name if reference else None, scenes, problems, resolved, keep_fixed)


def _scene(listed: Listed, out: Location) -> Scene:
    if listed.problem:
        raise listed.problem
    planned = _pair(listed, listed, out, {}).plan()
    job = planned.attempts.first
    origin = job.template.origin
    stated = job.template.date or (origin.date if origin else None)
    date = listed.date or (
        datetime.fromisoformat(stated).replace(tzinfo=None) if stated else date_of(job.template.source)
    )
    return Scene(listed, job, planned.digest, date)


def _pair(reference: Listed, template: Listed, out: Location, more: dict[str, Any]) -> Register:
    """Where the two scenes' options for a pair differ, the template's win, and the larger `max_shift`."""
    first = {
        name.replace("template", "reference", 1) if OPTIONS[name].group == "template" else name: value
        for name, value in reference.options.items()
    }
    options = {name: value for name, value in (first | template.options).items() if name not in _OF_THE_SCENES}
    limits = [each.options.get("max_shift") for each in (reference, template)]
    if all(isinstance(limit, float) for limit in limits):
        options["max_shift"] = max(filter(None, limits))
    return Register(
        reference=reference.paths,
        template=template.paths,
        out=out / EDGES / template.name / reference.name,
        no_export=True,
        **({"cache": str(out / "stages")} | options | more),
    )
