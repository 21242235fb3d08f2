"""The plan of one pair: its attempts, the digest of its result, and the files that both rest on."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from rae_catalog.load import load_sensors, user_files
from rae_core.errors import InputError
from rae_core.products.review import REVIEW
from rae_core.raster.read.drawing import NotOneRasterError
from rae_core.raster.read.source import Source
from rae_core.raster.stores.fingerprint import run_token
from rae_core.raster.stores.names import is_local, location
from rae_core.raster.stores.objects import Location
from rae_core.raster.vectors.points import holds_points
from rae_core.redaction import redacted
from rae_core.stac.documents import container_of
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import read_result
from rae_tasks.outputs.result_file import FORMAT_VERSION
from rae_tasks.outputs.stage_outputs import final_stages
from rae_tasks.planning.headers import state_of
from rae_tasks.planning.inputs import read_input
from rae_tasks.planning.job import ImageJob, Job
from rae_tasks.planning.library import Library, library_named
from rae_tasks.planning.options import Options, PairOptions
from rae_tasks.planning.plan import plan
from rae_tasks.planning.points import plan_on_points
from rae_tasks.stages.heights import HeightAlignment
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.attempts import Attempts
from rae_tasks.workflows.request import request_tag

EXPORT_VERSION = 6  # raise it when an export changes
_MOST_JOINED = 1000  # tiles: each is an open file


@dataclass(frozen=True)
class Planned:
    """The attempts at a pair. `digest` is that of its result, and `stamps` show the state of the `watched` files."""

    attempts: Attempts
    options: PairOptions
    digest: str
    watched: list[str]
    stamps: list[Any]
    library: Library | None = None

    @property
    def job(self) -> Job:
        """The attempt that is due, or the one that is published."""
        return self.attempts.current()

    def is_current(self) -> bool:
        """Whether none of the watched files has changed, nor gained a neighbour."""
        is_same = self.stamps == _stamps(self.attempts.first, self.watched)
        return is_same and (self.library is None or self.library.is_current())

    def is_in(self, out: Location) -> bool:
        """Whether a folder holds its result. That may rest on more tiles than the nearest, which the digest covers."""
        if not folder.holds(out, self.digest):
            return False
        if self.attempts.farther is None:
            return True
        used = read_result(out).inputs["reference"].fingerprint
        if used == self.attempts.first.reference.source.fingerprint:
            return True
        farther = self.attempts.farther()
        return farther is not None and used == farther.first.reference.source.fingerprint


def plan_request(reference: list[str], template: list[str], out: str, options: Options) -> Planned:
    """`plan_pair`, where the reference may be points or a library.

    Tiles of one lattice are one raster unless --grid overlap.
    """
    if len(reference) == 1 and holds_points(reference[0]):
        job = plan_on_points(reference[0], template, out, options)
        return _planned(Attempts(job, None), [*reference, *template], out, options)
    library = library_named(reference)
    if library is None:
        return plan_pair(reference, template, out, options)
    if not library.is_folder and options.pair.grid != "overlap" and library.count <= _MOST_JOINED:
        with contextlib.suppress(NotOneRasterError):
            return plan_pair(reference, template, out, options)
    scene = read_input(template, "template", options.template, load_sensors(options.pair.catalog), False).source
    if library.can_place(scene, options):
        return _plan_on_library(library, scene, reference, template, out, options)
    if library.is_folder:
        raise InputError(
            f"{scene.name}: the tiles of {library.name} are picked by the scene's own georeferencing. Give it a CRS "
            "or --template-corners, and no --points; or give one tile as the reference."
        )
    return plan_pair(reference, template, out, options)


def _plan_on_library(
    library: Library, scene: Source, reference: list[str], template: list[str], out: str, options: Options
) -> Planned:
    if library.is_folder:  # else outputs would become tiles
        folder.check_outside([out], reference)
    tiles = library.tiles_under(scene, options, widest=False) or library.tiles_under(scene, options, widest=True)
    if not tiles:
        raise InputError(
            f"{scene.name}: no tile of {library.name} lies under it. Add one, or check its georeferencing; if that is "
            "far off, raise --max-shift."
        )

    @cache
    def farther() -> Attempts | None:
        with contextlib.suppress(InputError):  # the refusal on the nearest tiles then stands
            if (more := library.tiles_under(scene, options, widest=True)) != tiles:
                return _attempts(partial(plan, more, template, out, options, from_library=True), options)
        return None

    attempts = _attempts(partial(plan, tiles, template, out, options, from_library=True), options)
    return replace(_planned(replace(attempts, farther=farther), [*reference, *template], out, options), library=library)


def plan_pair(reference: list[str], template: list[str], out: str, options: Options) -> Planned:
    """Plan from the files' headers, and write nothing. Each image is a list of its tiles. Raises `InputError`."""
    attempts = _attempts(partial(plan, reference, template, out, options), options)
    return _planned(attempts, [*reference, *template], out, options)


def _attempts(replan: Callable[..., Job], options: Options) -> Attempts:
    return Attempts(replan(), None if options.pair.resolution else replan)


def _planned(attempts: Attempts, names: list[str], out: str, options: Options) -> Planned:
    job = attempts.first
    files = _files_read(job, options.pair)
    folder.check_not_inputs(location(out), files)
    folder.check_outside([out, job.cache], files)
    key = f"{_result_digest(job, options.pair)}-{request_tag(names, options)}"
    return Planned(attempts, options.pair, key, files, _stamps(job, files))


def _images(job: Job) -> list[ImageJob]:
    return [image for image in (job.reference, job.template, job.dem) if image]


def _files_read(job: Job, options: PairOptions) -> list[str]:
    files: list[str] = []
    for image in _images(job):
        files += image.source.files
        files += image.mask.files if image.mask else ()
    files += job.stable.files if job.stable else ()
    files += job.altimetry.files if job.altimetry else ()
    files += [name for name in (options.settings, options.points, options.matches) if isinstance(name, str)]
    files += map(str, user_files(options.catalog))
    documents = [container_of(origin.href) for origin in job.origins.values()]
    files += filter(is_local, documents)  # a remote one is read once in a run
    return list(dict.fromkeys(files))


def _result_digest(job: Job, options: PairOptions) -> str:
    exports = (
        None if options.no_export else (EXPORT_VERSION, options.resampling, options.grid, options.axes, job.origins)
    )
    names = [[redacted(name) for name in image.source.names] for image in _images(job)]
    stages = [task.key for task in (*final_stages(job).values(), HeightAlignment(job=job))]
    dates = job.reference.date, job.template.date
    return digest(FORMAT_VERSION, stages, exports, options.vertical, names, dates, job.warnings, job.settings, REVIEW)


def _stamps(job: Job, files: list[str]) -> list[Any]:
    vouched = all(image.source.vouched for image in _images(job))
    return [*state_of(files), vouched or run_token()]
