"""`RegisterBatch`: many pairs as one task, which no bad scene can stop."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import luigi
import msgspec

from rae_core.errors import AccessError, InputError
from rae_core.raster.stores.datasets import expand
from rae_core.raster.stores.fingerprint import run_token
from rae_core.raster.stores.names import location, stem
from rae_core.raster.stores.objects import Location
from rae_tasks.outputs import folder
from rae_tasks.outputs.rows import COLUMNS
from rae_tasks.planning.keywords import naming_keywords
from rae_tasks.planning.options import OPTIONS
from rae_tasks.planning.parameters import (
    PathParameter,
    RasterParameter,
    RastersParameter,
    add_option_parameters,
    raster_paths,
)
from rae_tasks.storage.atomic import write_text
from rae_tasks.storage.claims import claimed
from rae_tasks.storage.file_target import FileTarget, file_target
from rae_tasks.storage.serialization import to_json
from rae_tasks.storage.spreadsheet import csv_text, write_csv
from rae_tasks.workflows.batch import SUMMARY, check_count, lasting_names, scenes_in, summary_row
from rae_tasks.workflows.register import Register
from rae_tasks.workflows.request import ShowsInputs, is_gone

BAD_INPUT = "bad-input.json"


@dataclass(frozen=True)
class _BadInput:
    """Why a pair has no result. It holds for one `request`, while the inputs are in the same `state`."""

    reason: str
    request: str
    state: str
    format_version: int = 1


class RegisterInBatch(Register):
    """`Register`, for which bad input is an outcome too."""

    def complete(self) -> bool:
        return self.bad_input() is not None or super().complete()

    def run(self) -> Iterator[list[luigi.Task]]:
        record = location(self.out) / BAD_INPUT
        record.unlink(missing_ok=True)
        try:
            yield from super().run()
        except InputError as error:
            self._set_aside_earlier_run()
            # A server that denied the pixels may relent, so the next run asks again.
            state = self._state() + (run_token() if isinstance(error, AccessError) else "")
            write_text(record, to_json(_BadInput(str(error), self.task_id, state)))

    def bad_input(self) -> InputError | None:
        """The recorded error, until an input changes. It outlasts a scene that is moved to a quarantine."""
        try:
            record = msgspec.json.decode((location(self.out) / BAD_INPUT).read_bytes(), type=_BadInput)
        except (OSError, msgspec.DecodeError):
            return None
        if record.request != self.task_id or folder.holds_other(location(self.out), None):
            return None
        is_same = record.state.removesuffix(run_token()) == self._state()
        return InputError(record.reason) if is_same or any(map(is_gone, raster_paths(self.template))) else None

    def _state(self) -> str:
        """The digest of the work, or what the headers have against it."""
        try:
            return self.plan().digest
        except Exception as error:  # `run` raises any that is not bad input
            return str(error)


class RegisterBatch(ShowsInputs):
    """Register each of `templates` to `reference`, into a folder of its own in `out`, and write `summary.csv`.

    It is complete once every pair has an outcome: registered, refused or bad input. Every option of `rae register`
    is a parameter. A pattern or a STAC collection among the templates stands for the scenes that it holds now.
    """

    reference: RasterParameter = RasterParameter(positional=False, description="raster or library to align to")
    templates: RastersParameter = RastersParameter(positional=False, description="rasters to correct")
    out: PathParameter = PathParameter(positional=False, description="folder for the outputs")
    no_export: luigi.BoolParameter = luigi.BoolParameter(positional=False, description="write only result.json")

    def __init__(self, **parameters: Any) -> None:
        """Tells type checkers that the options, which are added below the class, are parameters too."""
        super().__init__(**parameters)

    @naming_keywords()
    def result(self) -> list[dict[str, Any]]:
        """The rows of `summary.csv`, one for each scene and in their order, once the task is complete."""
        rows = self._written_rows()
        if rows is None:
            raise InputError(f"{self.out} does not hold this batch yet. Require or run the task first.")
        return rows

    def output(self) -> FileTarget:
        return file_target(self._summary)

    def complete(self) -> bool:
        return self._written_rows() is not None

    def requires(self) -> list[luigi.Task]:
        # Luigi fails a task whose list grows, so `run` yields the scenes of a pattern or a collection.
        return [pair for pair in self._pairs() if pair.template in self.templates]

    def run(self) -> Iterator[list[luigi.Task]]:
        pairs = self._pairs()
        yield [pair for pair in pairs if not pair.complete()]
        with claimed(location(self.out), self.task_id):
            write_csv(self._summary, COLUMNS, [list(_row(pair).values()) for pair in pairs])
        self.progress(1.0)

    @property
    def folder(self) -> str:
        return str(self.out)

    def __repr__(self) -> str:
        return f"{self.task_family}(out={self.out})"

    @property
    def _summary(self) -> Location:
        return location(self.out) / SUMMARY

    def _written_rows(self) -> list[dict[str, Any]] | None:
        """The rows, if every pair has an outcome and the summary says just that."""
        if not self.output().exists():
            return None
        pairs = self._pairs()
        if not all(pair.complete() for pair in pairs):
            return None
        rows = [_row(pair) for pair in pairs]
        expected = csv_text(COLUMNS, [list(row.values()) for row in rows])
        return rows if self._summary.read_bytes().decode("utf-8-sig", "replace") == expected else None

    def _pairs(self) -> list[RegisterInBatch]:
        out, scenes = location(self.out), [scene for each in self.templates for scene in _scenes_of(each)]
        check_count(len(scenes), self.out)
        names = lasting_names([name for name, _ in scenes], [raster_paths(scene)[0] for _, scene in scenes], out)
        options = {name: getattr(self, name) for name in OPTIONS}
        options["cache"] = options["cache"] or out / "stages"
        return [
            RegisterInBatch(reference=self.reference, template=scene, out=out / name, **options)
            for name, (_, scene) in zip(names, scenes, strict=True)
        ]


add_option_parameters(RegisterBatch)


def _scenes_of(template: Any) -> list[tuple[str, Any]]:
    """(a name for its folder, its input) of each scene. A task's name must not change when it has run."""
    if not isinstance(template, str):
        return [(stem(raster_paths(template)[0]), template)]
    return [scene for name in expand(template) for scene in scenes_in(name)]


def _row(pair: RegisterInBatch) -> dict[str, Any]:
    out = location(pair.out)
    return summary_row(out.name, raster_paths(pair.reference)[0], raster_paths(pair.template)[0], out, pair.bad_input())
