"""What all of our tasks share: failures without tracebacks, and progress that is safe outside a worker."""

import errno
import os
import time
import traceback

import luigi

from rae_core.errors import InputError, RaeError
from rae_core.redaction import redacted

_PROGRESS_INTERVAL = 0.5  # seconds: each report is a request to the scheduler


class RaeTask(luigi.Task):
    task_namespace = "rae"
    _reported = 0.0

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

    def progress(self, share: float) -> None:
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


def error_from(explanation: str) -> RaeError:
    kind, _, message = explanation.partition(": ")
    if kind in ("InputError", "RaeError"):
        return InputError(message) if kind == "InputError" else RaeError(message)
    error = RaeError(f"A task failed: {explanation.strip().splitlines()[-1]}. Run again with --verbose for details.")
    error.add_note(explanation)
    return error
