"""The exit status of Luigi's own command when several workers share a job.

Luigi counts a task that another worker ran as not run, so such a worker would exit non-zero after a success. To
set `not_run = 0` instead would hide real failures. tests/tasks/execution/test_exit_status.py checks what this
assumes of Luigi.
"""

import time
from typing import Any

import luigi.cmdline_parser
import luigi.execution_summary

_summary_of: Any = getattr(luigi.execution_summary, "_summary_dict", None)
_POLL = 0.5  # seconds


def credit_other_workers() -> None:
    """In the `luigi` command only: from now on, a run whose root task is complete has succeeded."""
    if _summary_of and luigi.cmdline_parser.CmdlineParser.get_instance() is not None:
        luigi.execution_summary._summary_dict = _summary


def _summary(worker: Any) -> dict[str, set[Any]]:
    """Luigi's sets of tasks by outcome, with those that others finished among the ones done already."""
    tasks: dict[str, set[Any]] = _summary_of(worker)
    try:
        return _credited(worker, tasks)
    except (AttributeError, KeyError, TypeError):  # a release of Luigi that keeps its books otherwise
        return tasks


def _credited(worker: Any, tasks: dict[str, set[Any]]) -> dict[str, set[Any]]:
    if not (tasks["run_by_other_worker"] or tasks["not_run"] or tasks["failed"]):
        return tasks
    root = luigi.execution_summary._root_task(worker)
    while root not in tasks["ever_failed"] and root.task_id in worker._scheduler.task_list("RUNNING", ""):
        time.sleep(_POLL)  # Luigi leaves as soon as another worker has the last task
    if root.task_id not in worker._scheduler.task_list("DONE", "") or not root.complete():
        return tasks
    done = set().union(*tasks.values()) - tasks["completed"]
    return {name: set() for name in tasks} | {"completed": tasks["completed"], "already_done": done}
