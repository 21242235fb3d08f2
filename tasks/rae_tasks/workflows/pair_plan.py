"""The plan of one pair: its attempts, the digest of its result, and the files that both rest on."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from rae_catalog.load import user_files
from rae_core.products.review import REVIEW
from rae_core.raster.fingerprint import run_token
from rae_core.redaction import redacted
from rae_core.stac.documents import container_of
from rae_core.util.names import is_local, location
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import FORMAT_VERSION
from rae_tasks.outputs.stage_outputs import final_stages
from rae_tasks.planning.headers import state_of
from rae_tasks.planning.job import ImageJob, Job
from rae_tasks.planning.options import Options, PairOptions
from rae_tasks.planning.plan import plan
from rae_tasks.stages.heights import HeightAlignment
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.attempts import Attempts
from rae_tasks.workflows.request import request_tag

EXPORT_VERSION = 4  # raise it when an export changes


@dataclass(frozen=True)
class Planned:
    """The attempts at a pair. `digest` is that of its result, and `stamps` show the state of the `watched` files."""

    attempts: Attempts
    options: PairOptions
    digest: str
    watched: list[str]
    stamps: list[Any]

    @property
    def job(self) -> Job:
        """The attempt that is due, or the one that is published."""
        return self.attempts.current()

    def is_current(self) -> bool:
        """Whether none of the watched files has changed, nor gained a neighbour."""
        return self.stamps == _stamps(self.attempts.first, self.watched)


def plan_pair(reference: list[str], template: list[str], out: str, options: Options) -> Planned:
    """Plan from the files' headers, and write nothing. Each image is a list of its tiles. Raises `InputError`."""
    replan = partial(plan, reference, template, out, options)
    job = replan()
    files = _files_read(job, options.pair)
    folder.check_not_inputs(location(out), files)
    folder.check_outside([out, job.cache], files)
    attempts = Attempts(job, None if options.pair.resolution else replan)
    key = f"{_result_digest(job, options.pair)}-{request_tag([*reference, *template], options)}"
    return Planned(attempts, options.pair, key, files, _stamps(job, files))


def _images(job: Job) -> list[ImageJob]:
    return [image for image in (job.reference, job.template, job.dem) if image]


def _files_read(job: Job, options: PairOptions) -> list[str]:
    files: list[str] = []
    for image in _images(job):
        files += image.source.files
        files += image.mask.files if image.mask else ()
    files += job.stable.files if job.stable else ()
    files += [name for name in (options.settings, options.points) if isinstance(name, str)]
    files += map(str, user_files(options.catalog))
    documents = [container_of(origin.href) for origin in job.origins.values()]
    files += filter(is_local, documents)  # a remote one is read once in a run
    return list(dict.fromkeys(files))


def _result_digest(job: Job, options: PairOptions) -> str:
    exports = None if options.no_export else (EXPORT_VERSION, options.resampling, options.grid, job.origins)
    names = [[redacted(name) for name in image.source.names] for image in _images(job)]
    stages = [task.key for task in (*final_stages(job).values(), HeightAlignment(job=job))]
    dates = job.reference.date, job.template.date
    return digest(FORMAT_VERSION, stages, exports, options.vertical, names, dates, job.warnings, job.settings, REVIEW)


def _stamps(job: Job, files: list[str]) -> list[Any]:
    vouched = all(image.source.vouched for image in _images(job))
    return [*state_of(files), vouched or run_token()]
