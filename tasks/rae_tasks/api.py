"""The Python calls. Each runs the same tasks as the command line."""

import os
from collections.abc import Iterable
from typing import Any

from rae_tasks.execution.runner import run_tasks
from rae_tasks.outputs.result import Result
from rae_tasks.outputs.stack.record import StackResult
from rae_tasks.planning.options import canonical
from rae_tasks.workflows.apply import apply as apply
from rae_tasks.workflows.register import Register
from rae_tasks.workflows.stack.task import RegisterStack

PathLike = str | os.PathLike[str]


def register(
    reference: PathLike,
    template: PathLike,
    out: PathLike,
    *,
    workers: int = 1,
    scheduler_url: str | None = None,
    **options: Any,
) -> Result:
    """Register `template` to `reference`, writing to the folder `out`.

    `options` are those of `rae register`, with underscores. A refusal is a result, with `registered`
    false. Raises `InputError` for bad input, and `RaeError` for any other failure.
    """
    options = {name: canonical(name, value) for name, value in options.items()}
    task = Register(reference=reference, template=template, out=out, **options)
    return task.run_with(lambda tasks: run_tasks(tasks, workers=workers, scheduler_url=scheduler_url))


def register_stack(
    images: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    reference: PathLike | None = None,
    keep_fixed: bool = False,
    workers: int = 1,
    scheduler_url: str | None = None,
    **options: Any,
) -> StackResult:
    """Adjust `images` together, writing a result for each under the folder `out`. They may be a table or a cube.

    `options` are those of `rae stack`, with underscores. A scene that is refused or unusable has its status and
    reason in the result. Raises `InputError` for what spoils the whole stack, and `RaeError` for any other failure.
    """
    options = {name: canonical(name, value) for name, value in options.items()}
    listed = [images] if isinstance(images, str | os.PathLike) else list(images)
    task = RegisterStack(images=listed, out=out, reference=reference, keep_fixed=keep_fixed, **options)
    return task.run_with(lambda tasks: run_tasks(tasks, workers=workers, scheduler_url=scheduler_url))
