"""Registration with Accuracy Estimation, as Luigi tasks. The names in `__all__` are the public API."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rae_core.errors import InputError, RaeError, RefusedError
    from rae_core.stac.listing import list_items
    from rae_core.warmup import warm_up
    from rae_tasks.api import apply, register, register_stack
    from rae_tasks.outputs.result import Result, read_result
    from rae_tasks.outputs.stack.result import StackResult, read_stack
    from rae_tasks.stages.accuracy import AccuracyMap
    from rae_tasks.stages.coarse import CoarseRegistration
    from rae_tasks.stages.field import FieldEstimation, FieldMatching
    from rae_tasks.stages.noise import NoiseEstimation
    from rae_tasks.stages.relief import ReliefCorrection
    from rae_tasks.stages.rounds import CRLBValidation, EMEstimation, PCSearch
    from rae_tasks.workflows.batch_task import RegisterBatch
    from rae_tasks.workflows.register import Register
    from rae_tasks.workflows.stack.task import RegisterStack

__all__ = [
    "AccuracyMap",
    "CRLBValidation",
    "CoarseRegistration",
    "EMEstimation",
    "FieldEstimation",
    "FieldMatching",
    "InputError",
    "NoiseEstimation",
    "PCSearch",
    "RaeError",
    "RefusedError",
    "Register",
    "RegisterBatch",
    "RegisterStack",
    "ReliefCorrection",
    "Result",
    "StackResult",
    "apply",
    "list_items",
    "read_result",
    "read_stack",
    "register",
    "register_stack",
    "warm_up",
]

_HOMES = {
    "rae_core.errors": ("InputError", "RaeError", "RefusedError"),
    "rae_core.stac.listing": ("list_items",),
    "rae_core.warmup": ("warm_up",),
    "rae_tasks.api": ("apply", "register", "register_stack"),
    "rae_tasks.workflows.register": ("Register",),
    "rae_tasks.workflows.batch_task": ("RegisterBatch",),
    "rae_tasks.workflows.stack.task": ("RegisterStack",),
    "rae_tasks.outputs.stack.result": ("StackResult", "read_stack"),
    "rae_tasks.outputs.result": ("Result", "read_result"),
    "rae_tasks.stages.accuracy": ("AccuracyMap",),
    "rae_tasks.stages.coarse": ("CoarseRegistration",),
    "rae_tasks.stages.field": ("FieldEstimation", "FieldMatching"),
    "rae_tasks.stages.noise": ("NoiseEstimation",),
    "rae_tasks.stages.relief": ("ReliefCorrection",),
    "rae_tasks.stages.rounds": ("CRLBValidation", "EMEstimation", "PCSearch"),
}


def __getattr__(name: str) -> Any:
    """Import on first use, which keeps `rae --help` and `rae transform` quick."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *(name for name in globals() if name.startswith("__"))])


if "luigi" in sys.modules:  # `luigi --module rae_tasks` knows only the tasks that importing defines
    importlib.import_module("rae_tasks.workflows.stack.task")
    importlib.import_module("rae_tasks.workflows.batch_task")
