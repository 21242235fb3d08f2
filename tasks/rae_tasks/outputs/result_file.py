"""The text of `result.json`, and the names of the files that hold the rest of a model."""

import re
from dataclasses import fields, replace
from typing import Any

import msgspec

from rae_tasks.outputs.record import ResultRecord
from rae_tasks.storage.serialization import to_json

FORMAT_VERSION = 4  # the newest; a result is written in the oldest that can hold it
RESULT = "result.json"
TERRAIN, FIELD = "terrain.h5", "field.h5"
_LIST_OF_NUMBERS = re.compile(r"\[\n[-+\d.e,\s\[\]]*\]")  # no string holds a line break


def _oldest_format(result: ResultRecord) -> int:
    """An older reader would ignore a part of the correction, and so correct wrongly."""
    if result.geometry and result.geometry.has_perspective:
        return 4
    removed = result.vertical.removed if result.vertical else "off"
    if removed == "surface":
        return 3
    return 2 if result.has_field or removed != "off" else 1


def result_text(result: ResultRecord) -> str:
    result = replace(result, format_version=_oldest_format(result))
    names = [each.name for each in fields(result) if each.name != "folder"]
    entries = [f'  "{name}": {_entry(name, getattr(result, name))}' for name in names]
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _entry(name: str, value: Any) -> str:
    """Indented JSON. A list of numbers takes one line, and so does the geometry, which is for programs."""
    if name == "geometry":
        return to_json(value)
    text = msgspec.json.format(to_json(value)).replace("\n", "\n  ")
    return _LIST_OF_NUMBERS.sub(lambda found: "".join(found[0].split()).replace(",", ", "), text)
