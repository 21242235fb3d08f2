"""One scene as its headers describe it, and the options of an edge between two."""

import contextlib
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from rae_core.products.acceptance import check_units
from rae_core.raster.read.dating import date_of
from rae_core.raster.read.source import Source
from rae_core.raster.stores.names import is_local, split
from rae_core.raster.stores.objects import Location
from rae_core.settings import AcceptanceSettings
from rae_core.stac.documents import container_of
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import OPTIONS, resolve
from rae_tasks.stages.survey import SceneSurvey
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.pair_plan import plan_pair
from rae_tasks.workflows.stack.listing import Listed

# These apply to the adjusted scenes, and not to the edges.
_OF_THE_SCENES = (*AcceptanceSettings.__struct_fields__, "resampling", "vertical", "no_export")


@dataclass(frozen=True)
class PlannedScene:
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


def plan_scene(listed: Listed, out: Location) -> PlannedScene:
    """From its headers. Raises `InputError`."""
    if listed.problem:
        raise listed.problem
    paths = list(listed.paths)
    planned = plan_pair(paths, paths, str(out), resolve(edge_options(listed, listed, out)))
    job = replace(planned.attempts.first)  # a copy, without the tasks of a pipeline that will never run
    check_units(resolve(listed.options).method.acceptance, job.template.source)
    stated = job.template.date or (job.template.origin.date if job.template.origin else None)
    date = listed.date or (datetime.fromisoformat(stated).replace(tzinfo=None) if stated else None)
    return PlannedScene(listed, job, planned.digest, date or date_of(job.template.source))


def edge_options(reference: Listed, template: Listed, out: Location) -> dict[str, Any]:
    """Where the two scenes' options for a pair differ, the template's win, and the larger `max_shift`."""
    first = {
        name.replace("template", "reference", 1) if OPTIONS[name].group == "template" else name: value
        for name, value in reference.options.items()
    }
    options = {name: value for name, value in (first | template.options).items() if name not in _OF_THE_SCENES}
    limits = [each.options.get("max_shift") for each in (reference, template)]
    if all(isinstance(limit, float) for limit in limits):
        options["max_shift"] = max(filter(None, limits))
    return {"cache": str(out / "stages")} | options | {"no_export": True}


def stamp_of(paths: tuple[str, ...]) -> str | None:
    """A digest of the sizes and times of local inputs, which is cheaper than their headers. None for any other."""
    containers = [container_of(split(path).container) for path in paths]
    with contextlib.suppress(OSError):
        if all(map(is_local, containers)):
            return digest([(status.st_size, status.st_mtime_ns) for status in map(Path.stat, map(Path, containers))])
    return None


def iso(date: datetime | None) -> str | None:
    return date.isoformat().removesuffix("T00:00:00") if date else None


def day_of(date: datetime | None) -> float | None:
    """Days since the start of the calendar."""
    return (date - datetime.min).total_seconds() / 86400 if date else None
