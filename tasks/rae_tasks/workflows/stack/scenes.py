"""One scene as its headers describe it, and the options of an edge between two."""

import contextlib
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from rae_core.products.acceptance import check_units
from rae_core.raster.bands.dates import parse_date
from rae_core.raster.read.dating import date_of, dating_of
from rae_core.raster.read.source import Source
from rae_core.raster.stores.names import is_local, split
from rae_core.raster.stores.objects import Location
from rae_core.settings import AcceptanceSettings
from rae_core.stac.documents import container_of
from rae_core.stac.origin import Origin
from rae_tasks.outputs.item import Scene
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import OPTIONS, resolve
from rae_tasks.stages.survey import SceneSurvey
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.pair_plan import plan_pair
from rae_tasks.workflows.stack.listing import Listed

# These apply to the adjusted scenes, and not to the edges.
_OF_THE_SCENES = (*AcceptanceSettings.__struct_fields__, "resampling", "vertical", "no_export", "grid", "axes")


@dataclass(frozen=True)
class PlannedScene:
    """A scene whose headers are in order. `job` registers it to itself, and `key` changes with all that it reads.

    It was taken within the `period`. Its `date` is the start of that, or else the time at which its file was written.
    """

    listed: Listed
    job: Job
    key: str
    date: datetime | None
    period: tuple[str, str] | None = None

    @property
    def exact_date(self) -> str | None:
        return self.period[0] if self.period and self.period[0] == self.period[1] else None

    def for_item(self, origins: dict[str, Origin]) -> Scene:
        start, end = self.period or (None, None)
        return Scene(self.name, start, origins, None if start == end else end)

    @property
    def name(self) -> str:
        return self.listed.name

    @property
    def source(self) -> Source:
        return self.job.template.source

    @property
    def is_picture(self) -> bool:
        return self.source.crs is None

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
    period = _period(listed, job)
    date = period[0] if period else date_of(job.template.source)
    return PlannedScene(listed, job, planned.digest, date, period and (period[0].isoformat(), period[1].isoformat()))


def _period(listed: Listed, job: Job) -> tuple[datetime, datetime] | None:
    """From the table, an option, the STAC Item or the file, in that order."""
    origin = job.template.origin
    start = end = iso(listed.date) or listed.options.get("template_date") or job.template.date
    if origin and not start:
        is_period = origin.properties.get("datetime", 1) is None
        start, end = origin.date, origin.properties.get("end_datetime") if is_period else None
    if start and (first := parse_date(start)):
        return first, parse_date(end or "") or first
    dating = dating_of(job.template.source)
    return (dating.period.start, dating.period.end) if dating else None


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
