"""numba's cache of one kernel, in a folder of our choice. Whatever goes wrong with it costs a compilation at most.

All use of numba's private interface is here. If this module does not import, `jit.py` goes without a cache.
"""

import contextlib
import functools
import logging
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching, serialize


def attach_cache(dispatcher: Any, folder: str) -> None:
    """numba's own way to name the folder is a setting of the whole process."""
    dispatcher._cache = _cache_in(folder)(dispatcher.py_func)


@functools.cache
def _cache_in(folder: str) -> type:
    locator = type("Locator", (_Locator,), {"folder": folder})
    entries = type("Entries", (_CheckedEntries,), {"_locator_classes": [locator]})
    return type("Cache", (_Cache,), {"_impl_class": entries})


class _Locator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    folder: str

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(Path(self.folder, self.get_suitable_cache_subpath(self._py_file)))


class _CheckedEntries(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Each has a checksum, since damaged machine code would crash the process or compute something else."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        content = serialize.dumps(super().reduce(compiled))
        return zlib.crc32(content), content

    def rebuild(self, context: Any, entry: tuple[int, bytes]) -> Any:
        checksum, content = entry
        if zlib.crc32(content) != checksum:
            raise ValueError("a cached kernel is damaged")
        return super().rebuild(context, pickle.loads(content))


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = self._load_or_discard(signature, context)
        if compiled is None:
            _announce_compilation()
        return compiled

    def _load_or_discard(self, signature: Any, context: Any) -> Any:
        for each in (_RuntimeOnly(context), context):
            with contextlib.suppress(Exception):
                return super().load_overload(signature, each)
        with contextlib.suppress(Exception):
            self.flush()  # else saving would fail on the same damaged index
        return None

    def save_overload(self, *entry: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*entry)


class _RuntimeOnly:
    """Stands in for numba's target context, which takes 0.15 s to import the compiler before it loads a kernel."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def refresh(self) -> None:
        from numba.core.runtime import rtsys

        rtsys.initialize(self._context)


@functools.cache
def _announce_compilation() -> None:
    """Says once why a first run pauses."""
    logging.getLogger("rae").warning("Compiling kernels for this machine. Later runs reuse them.")
