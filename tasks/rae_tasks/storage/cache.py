"""What a stage cache holds."""

import re
from pathlib import Path

from rae_tasks.storage.atomic import abandoned
from rae_tasks.storage.schema import CACHED
from rae_tasks.storage.target import Hdf5Target

PARTIAL = "abandoned"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def cache_files(cache: Path) -> dict[str, list[Path]]:
    """The files that we wrote, by stage, and those that killed runs left half written."""
    files = {stage: [path for path in sorted((cache / stage).glob("*.h5")) if _ours(path, stage)] for stage in CACHED}
    return files | {PARTIAL: [path for stage in CACHED for path in abandoned(cache / stage)]}


def _ours(path: Path, stage: str) -> bool:
    """By name and by content. A truncated file has only its first bytes left to show."""
    if path.is_symlink() or not re.fullmatch(rf"{stage}(-round\d+)?(-shard\d+of\d+)?-[0-9a-f]{{24}}\.h5", path.name):
        return False
    target = Hdf5Target(path)
    if target.opens():
        return target.exists()
    with path.open("rb") as file:
        return _HDF5_SIGNATURE.startswith(file.read(len(_HDF5_SIGNATURE)))
