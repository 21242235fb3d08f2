"""Naming a saved scene by its content, so that it never takes the file of another night's scene."""

import filecmp
import hashlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from rae_core.raster.stores.objects import Location, listing
from rae_tasks.storage.copies import local_copy

CONTENT = "{content}"  # in the name of a file to save, where its digest belongs
_LETTERS = str.maketrans("0123456789abcdef", "bcfgjknpqrstwxyz")  # digits in a file's name could be read as its date
_BY_PLACE_OR_DATE = re.compile(r"scene_\d+[._].*|\d{8}(T\d{6})?(-\d+)?\.tif")


def named_otherwise(folder: Location) -> dict[Location, int]:
    """The size of each scene there that is named by its date alone, or by its place as earlier releases did."""
    files = sorted(listing(folder).items())
    return {folder / name: entry.size for name, entry in files if _BY_PLACE_OR_DATE.fullmatch(name)}


def places_for(draft: Path, folder: Location, name: str, others: dict[Location, int]) -> Iterator[Location]:
    """Where a file may go, best first: to those of the `others` that are the same, then to `name` with its digest.

    The further places are numbered, for twins in one call.
    """
    size = draft.stat().st_size
    for path in others:
        if others[path] == size and filecmp.cmp(draft, local_copy(path), shallow=False):
            yield path
    with draft.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()[:12].translate(_LETTERS)
    yield folder / name.replace(CONTENT, digest)
    for number in itertools.count(2):
        yield folder / name.replace(CONTENT, f"{digest}-{number}")
