"""The `--out` folder: its files have fixed names, so `result.json` says whose they are."""

import contextlib
import itertools
import json
import os
from collections.abc import Iterable
from pathlib import Path

import msgspec

from rae_core.errors import InputError, RaeError
from rae_core.raster.stores.names import is_local, real
from rae_core.raster.stores.objects import Location, listing
from rae_tasks.outputs.result_file import FIELD, RESULT, TERRAIN
from rae_tasks.storage.atomic import abandoned, commit, move, remove

REGISTERED, ACCURACY, GCPS, TIE_POINTS, REPORT = EXPORTS = (
    "registered.tif",
    "accuracy.tif",
    "gcps.vrt",
    "tiepoints.geojson",
    "report.html",
)
DIFFERENCE, DISPLACEMENT, VELOCITY = "difference.tif", "displacement.tif", "velocity.vrt"
DIFFERENCE_SIGMA, POINT_DIFFERENCES = "difference_sigma.tif", "differences.csv"
ITEM, CORRECTED, REFINED, REFINED_RPC = "item.json", "corrected.vrt", "refined.vrt", "refined_rpc.txt"
REFINED_RPB, REFINED_DIMAP = "refined.RPB", "refined_RPC.XML"
QGIS_POINTS = "gcps.points"
BANDS = tuple(f"band_{number}.vrt" for number in range(1, 33))
_RASTERS = (REGISTERED, ACCURACY, GCPS, CORRECTED, REFINED, DIFFERENCE, DIFFERENCE_SIGMA, DISPLACEMENT, VELOCITY)
# A GIS leaves these beside a raster, and they would describe the wrong one.
_SIDECARS = [f"{name}{ending}" for name in _RASTERS for ending in (".aux.xml", ".ovr")]
_NAMES = (
    *_RASTERS,
    TIE_POINTS,
    POINT_DIFFERENCES,
    QGIS_POINTS,
    REPORT,
    REFINED_RPC,
    REFINED_RPB,
    REFINED_DIMAP,
    *BANDS,
    TERRAIN,
    FIELD,
    *_SIDECARS,
    ITEM,
    RESULT,
)
PREVIOUS = "previous"


class _Manifest(msgspec.Struct):
    digest: str
    files: dict[str, int]


def _manifest(out: Location, name: str = RESULT) -> tuple[str | None, dict[str, int]]:
    try:
        manifest = msgspec.json.decode((out / name).read_bytes(), type=_Manifest)
        return manifest.digest, manifest.files
    except (OSError, ValueError, RecursionError, msgspec.DecodeError):
        return None, {}


def holds(out: Location, digest: str, manifest: str = RESULT) -> bool:
    """Whether the folder holds this result, with each of its files at full length."""
    found, files = _manifest(out, manifest)
    return found == digest and files.items() <= {name: entry.size for name, entry in listing(out).items()}.items()


def holds_other(out: Location, digest: str | None) -> bool:
    """Whether it holds another run's files. Without a `result.json` they may be this run's, on their way in."""
    return (out / RESULT).is_file() and (digest is None or _manifest(out)[0] != digest)


def check_not_inputs(out: Location, inputs: Iterable[str]) -> None:
    local = [folder for folder in (out, out / PREVIOUS) if isinstance(folder, Path)]
    linked = {real(folder / name) for folder in local for name in listing(folder).keys() & _NAMES}
    folders = real(out), real(out / PREVIOUS)
    for name in inputs:
        parent, file = os.path.split(real(name))
        if real(name) in linked or (parent in folders and file in _NAMES):
            raise InputError(f"{name}: this input would be replaced by an output. Choose another --out.")


def check_outside(folders: Iterable[str], inputs: Iterable[str]) -> None:
    """An input may be a folder, such as a Zarr store, which writing into would change."""
    stores = [name for name in inputs if os.path.isdir(name) or not is_local(name)]  # noqa: PTH112 - never raises
    for folder, store in itertools.product(folders, stores):
        if Path(real(folder)).is_relative_to(real(store)):
            raise InputError(f"{folder}: it lies inside the input {store}. Choose a folder outside it.")


def _holds_foreign_item(out: Location) -> bool:
    """Catalogues give that name to the Item in a scene's own folder. A truncated one of ours is not foreign."""
    try:
        return "rae:format_version" not in json.loads((out / ITEM).read_bytes())["properties"]
    except (FileNotFoundError, ValueError):
        return False
    except (KeyError, TypeError):
        return True


def set_aside(out: Location, keep: Iterable[str] = ()) -> None:
    """Move an earlier run's files to `previous/`, its `result.json` last."""
    present = listing(out).keys() - keep
    names = [name for name in _NAMES if name in present]
    names = [name for name in names if name != ITEM or not _holds_foreign_item(out)]
    if names and REGISTERED not in names and (out / PREVIOUS / REGISTERED).is_file() and _manifest(out / PREVIOUS)[0]:
        for name in names:  # a refusal must not part the rasters there from their own result
            (out / name).unlink(missing_ok=True)
        return
    for name in names:
        with contextlib.suppress(FileNotFoundError):  # another client is doing the same
            move(out / name, out / PREVIOUS / name)


def move_in(out: Location, finished: Path) -> None:
    """Replace the folder's files by those in `finished`, with `result.json` last."""
    written = {path.name for path in finished.iterdir()}
    if unknown := sorted(written.difference(_NAMES)):
        raise RaeError(f"{out}: an export wrote {', '.join(unknown)}, which is no part of a result. Please report it.")
    names = [name for name in _NAMES if name in written]
    if ITEM in names and _holds_foreign_item(out):
        raise InputError(f"{out / ITEM}: it was not written by rae, and would be replaced. Choose another --out.")
    set_aside(out, keep=names)
    for name in names:
        commit(finished / name, out / name)
    for path in abandoned(out):
        remove(path)
    if REGISTERED in names:  # the new rasters supersede those set aside
        for name in listing(out / PREVIOUS).keys() & _NAMES:
            (out / PREVIOUS / name).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            (out / PREVIOUS).rmdir()
