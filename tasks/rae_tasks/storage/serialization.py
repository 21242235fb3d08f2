"""Dataclasses to and from JSON, and digests of them."""

import hashlib
from typing import Any, TypeVar

import msgspec
import numpy as np

T = TypeVar("T")


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise NotImplementedError(type(value))


def _decode(kind: type, value: Any) -> Any:
    if kind is np.ndarray:
        return np.asarray(value)
    raise NotImplementedError(kind)


def to_json(value: Any) -> str:
    return msgspec.json.encode(value, enc_hook=_encode).decode()


def from_builtins(data: Any, kind: type[T]) -> T:
    """Raises `msgspec.ValidationError`."""
    return msgspec.convert(data, kind, dec_hook=_decode)


def digest(*parts: Any) -> str:
    return hashlib.sha256(to_json(parts).encode()).hexdigest()[:24]
