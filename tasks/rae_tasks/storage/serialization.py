"""Dataclasses to and from JSON, and digests of them."""

import hashlib
import json
import sys
from typing import Any, TypeVar

import msgspec
import numpy as np

from rae_core.errors import InputError
from rae_core.raster.stores.objects import Location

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
    try:
        return msgspec.json.encode(value, enc_hook=_encode).decode()
    except UnicodeEncodeError as error:  # Python keeps the bytes of a name that it cannot decode as surrogates
        raise InputError(
            f"{error.object!a}: this name is not valid {sys.getfilesystemencoding()}. Start Python with PYTHONUTF8=1, "
            "or rename the file in UTF-8."
        ) from None


def from_builtins(data: Any, kind: type[T]) -> T:
    """Raises `msgspec.ValidationError`."""
    return msgspec.convert(data, kind, dec_hook=_decode)


def read_document(path: Location, kind: type[T], newest: int, command: str, remedy: str) -> T:
    """A JSON file that `command` wrote, in a format up to `newest`. `remedy` is for a damaged one."""
    try:
        document = json.loads(path.read_bytes())
        if (version := document["format_version"]) > newest:
            raise InputError(f"{path}: its format_version {version} is newer than this release. Upgrade luigi-rae.")
        return from_builtins(document, kind)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the --out folder of a finished `{command}`.") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: it is damaged or not ours ({error}). {remedy}") from None


def digest(*parts: Any) -> str:
    return hashlib.sha256(to_json(parts).encode()).hexdigest()[:24]
