"""Switching a part of the method off, and watching where it acts."""

import contextlib
import pkgutil
from collections.abc import Iterator, Sequence
from typing import Any
from unittest import mock

from benchmarks.real.field_parts import FIELD_PARTS
from benchmarks.real.stand_ins import Function, Parts, argument, nothing, zero

PARTS: Parts = FIELD_PARTS | {
    "blocks": ("stages.coarse.start.match_blocks", nothing),
    "two-pieces": ("stages.coarse.steps.datum.two_pieces", nothing),
    "veto": ("fitting.polynomial.calibrated._without_moved_ground", argument(0)),
    "bent-vote": ("stages.coarse.searches.held_out_score", lambda *_: (0.0, 0.0)),
    "shadows": ("stages.coarse.steps.tune.shadow_bias", zero),
    "half-resolution": ("products.review._half_resolution", nothing),
    "other-kind": ("products.review._other_kind", nothing),
    "other-bands": ("products.review._other_bands", nothing),
    "true-resolution": ("products.review._true_resolution", nothing),
    "stripes": ("products.review._shared_stripes", nothing),
}


def switched_off(name: str | None) -> contextlib.AbstractContextManager[Any]:
    if name is None:
        return contextlib.nullcontext()
    target, stand_in = PARTS[name]
    return mock.patch(f"rae_core.{target}", stand_in)


@contextlib.contextmanager
def watching(names: Sequence[str]) -> Iterator[set[str]]:
    """The names of those parts that return anything else than their stand-ins would. Only there can they matter."""
    acted: set[str] = set()

    def watched(name: str, part: Function, stand_in: Function) -> Function:
        def call(*arguments: Any, **options: Any) -> Any:
            value = part(*arguments, **options)
            if name not in acted and value is not stand_in(*arguments, **options):
                acted.add(name)
            return value

        return call

    with contextlib.ExitStack() as patches:
        for name in names:
            target, stand_in = f"rae_core.{PARTS[name][0]}", PARTS[name][1]
            patches.enter_context(mock.patch(target, watched(name, pkgutil.resolve_name(target), stand_in)))
        yield acted
