"""Running tasks in this thread, without a scheduler."""

from collections.abc import Iterable

import luigi
from luigi.task import flatten


def evaluate(tasks: Iterable[luigi.Task]) -> None:
    """Complete each task, after whatever it requires. The tasks must yield none at run time, as stages do not.

    A failure is raised as it is.
    """
    for task in tasks:
        if not task.complete():
            evaluate(flatten(task.requires()))
            task.run()
