"""The one way to compile a kernel: serial, free of the GIL, and cached outside the installation."""

import contextlib
import functools
import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

import rae_core

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first call. Use `threads.in_threads` for parallelism: numba's own aborts after a fork.

    No fast math: reordered sums would differ between a fresh and a cached kernel, and between processors.
    So a hot loop must add element by element to be vectorised, or use `lanes`. Avoid array expressions and
    assignments of one slice to another, each of which takes seconds to compile.
    """
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if folder := cache_folder():
        with contextlib.suppress(Exception):  # numba's private interface has changed: compile in every run
            from rae_core.util.kernel_cache import attach_cache

            attach_cache(compiled, folder)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """A function that only kernels call, and that makes no array.

    It compiles faster than a kernel, since Python needs no way in, and counts no references to its arrays.
    """
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


def inner_kernel(function: Function) -> Function:
    """A subroutine that is called for every pixel. Its code goes into the caller's."""
    return cast(Function, register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function))


def kernel_sources() -> list[Path]:
    """The modules that hold kernels, and those with constants and instructions that kernels compile in."""
    root = Path(rae_core.__file__).parent
    kernels = [path for path in sorted(root.rglob("*.py")) if b"\n@kernel" in path.read_bytes()]
    constants = [
        root / package / "constants.py" for package in ("fitting/polynomial", "matching/fragments", "stages/crlb")
    ]
    return [*kernels, *constants, root / "util" / "lanes.py"]


@functools.cache
def cache_folder() -> str | None:
    """The first usable place, under a digest of the kernels: numba misses changes to a callee's file."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in kernel_sources())).hexdigest()[:12]
    places: list[Callable[[], Path]] = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]) / "luigi-rae",
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "luigi-rae",
        lambda: Path(tempfile.gettempdir()) / f"luigi-rae-{getpass.getuser()}",
    ]
    for place in places:
        try:
            root = place()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached kernels are code, so another user's folder is not to be trusted.
            ours = not hasattr(os, "getuid") or root.stat().st_uid == os.getuid()
            if ours and os.access(root, os.W_OK):
                (root / digest).mkdir(exist_ok=True)
                return str(root / digest)
        except (KeyError, OSError, RuntimeError):
            continue
    return None
