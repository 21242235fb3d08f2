"""The `rae` command. Each subcommand imports what it needs only when it runs."""

import atexit
import ctypes
import gc
import importlib
import io
import logging
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from types import ModuleType
from typing import NoReturn

from rae_core.errors import InputError, RaeError, RefusedError
from rae_core.redaction import redacted
from rae_tasks.cli.encoding import restart_in_utf8
from rae_tasks.cli.parser import build_parser
from rae_tasks.cli.streams import mend_streams
from rae_tasks.planning.keywords import naming_flags

OK, FAILED, BAD_INPUT, REFUSED, INTERRUPTED = 0, 1, 2, 3, 130


def status_of(error: BaseException) -> int:
    return BAD_INPUT if isinstance(error, InputError) else REFUSED if isinstance(error, RefusedError) else FAILED


@naming_flags()
def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        restart_in_utf8()
        mend_streams()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show must not end the run
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # it is never used, and takes time to start
    if getattr(arguments, "threads", None):
        os.environ["RAE_THREADS"] = str(arguments.threads)
    gc.set_threshold(400_000 if argv is None else 50_000)  # imports make many objects and little garbage
    if argv is None:
        _keep_freed_memory()
    _set_up_logging(arguments.verbose)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return int(_load(arguments.command, remote=bool(getattr(arguments, "scheduler_url", None))).run(arguments))
    except KeyboardInterrupt:
        print("rae: interrupted. Finished stages are kept; run again to go on.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if arguments.verbose:
            print(redacted(traceback.format_exc()), end="", file=sys.stderr)
        problem = _explained(error, getattr(arguments, "out", "."))
        print(f"rae: {problem}", file=sys.stderr)
        return status_of(problem)


def command() -> NoReturn:
    """`main` as a whole process. Python's own way out would take 0.3 s to take numba and GDAL apart."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=gc.freeze)  # a worker's collections would copy every page of the parent's
    status = main()
    atexit._run_exitfuncs()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except (OSError, ValueError):  # as when the reader of a pipe has gone, or the disk is full
            status = status or FAILED
    os._exit(status)


def _keep_freed_memory() -> None:
    """glibc hands large arrays back to the system, and the page faults of the next cost as much as its arithmetic."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 256 << 20)
        mallopt(mmap_threshold, 32 << 20)  # the most that it allows


def _load(command: str, remote: bool) -> ModuleType:
    """rasterio and Luigi import some libraries wherever they can. That takes 0.3 s, for nothing that we use."""
    unused = ["boto3", "jsonschema", "tornado"] + ["requests"] * (not remote)
    hidden = [name for name in unused if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        return importlib.import_module(f"rae_tasks.cli.{command}")
    finally:
        for name in hidden:
            del sys.modules[name]


def _explained(error: Exception, folder: str) -> RaeError:
    from rae_tasks.execution.task import from_os_error

    if isinstance(error, RaeError):
        return error
    if isinstance(error, OSError):
        return from_os_error(error, folder)
    return RaeError(f"unexpected {type(error).__name__}: {error}. Run again with --verbose, and report it.")


def _set_up_logging(verbose: bool) -> None:
    """Our own few notices always; Luigi's log and the warnings of libraries only when asked."""
    logging.captureWarnings(True)
    if not verbose:
        os.environ.setdefault("PYTHONWARNINGS", "ignore")  # for workers that are spawned, not forked
    logging.getLogger().addHandler(logging.NullHandler())
    handler = logging.StreamHandler()
    for name in ("rae", "luigi-interface", "py.warnings") if verbose else ("rae",):
        logging.getLogger(name).handlers = [handler]
        logging.getLogger(name).setLevel(logging.INFO)
