"""What all of our tasks share: failures without tracebacks, and progress that is safe outside a worker."""

import errno
import os
import time
import traceback
from typing import Any

import luigi

from rae_core.errors import InputError, RaeError
from rae_core.redaction import redacted
from rae_tasks.execution.exit_status import credit_other_workers

_PROGRESS_INTERVAL = 0.5  # seconds: each report is a request to the scheduler


class RaeTask(luigi.Task):
    task_namespace = "rae"
    _reported = 0.0
    _has_status = False

    def __init__(self, *arguments: Any, **parameters: Any) -> None:
        super().__init__(*arguments, **parameters)
        credit_other_workers()

    def on_failure(self, exception: BaseException) -> str:
        """The text that the scheduler keeps, and that `error_from` turns back into an error."""
        if isinstance(exception, OSError) and exception.errno:
            exception = from_os_error(exception, self.folder)
        if isinstance(exception, RaeError):
            return f"{'InputError' if isinstance(exception, InputError) else 'RaeError'}: {exception}"
        return redacted("".join(traceback.format_exception(exception)))

    @property
    def folder(self) -> str:
        """Where the task writes."""
        raise NotImplementedError

    def say(self, message: str) -> None:
        if self.set_status_message:
            self.set_status_message(message)
            self._has_status = bool(message)

    def progress(self, share: float) -> None:
        """A task that is done has no status: luigid would go on showing its last step."""
        if share >= 1 and self._has_status:
            self.say("")
        if self.set_progress_percentage and (share >= 1 or time.monotonic() > self._reported + _PROGRESS_INTERVAL):
            self._reported = time.monotonic()
            self.set_progress_percentage(round(100 * share))


def from_os_error(error: OSError, folder: object) -> RaeError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return RaeError(
            f"{folder}: {error.strerror}. Make room, for example with `rae cache DIR --prune`, and run again."
        )
    in_use = ", or close the program that has the file open" if os.name == "nt" else ""
    if error.errno in (
        errno.EACCES,
        errno.EROFS,
        errno.ENOTDIR,
        errno.EEXIST,
        errno.EISDIR,
        errno.ENAMETOOLONG,
    ):
        return InputError(
            f"{error.filename or folder}: {error.strerror}. Choose a folder that you can write to{in_use}."
        )
    return RaeError(f"{error.filename or folder}: {error.strerror or error}. Run again; finished stages are kept.")


def missing_output(task_id: str) -> InputError:
    return InputError(f"The output of {task_id} is missing. Create it first.")


def error_from(explanation: str) -> RaeError:
    kind, _, message = explanation.partition(": ")
    if kind in ("InputError", "RaeError"):
        return InputError(message) if kind == "InputError" else RaeError(message)
    error = RaeError(f"A task failed: {explanation.strip().splitlines()[-1]}. Run again with --verbose for details.")
    error.add_note(explanation)
    return error
