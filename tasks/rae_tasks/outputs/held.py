"""What a result keeps in memory beside its fields: its loaded model, and the images and files it was given."""

import contextlib
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

from rae_core.errors import InputError, RefusedError
from rae_core.model.field import FieldEstimate
from rae_core.products.registration import Registration
from rae_core.raster.stores.names import location
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.outputs.result_file import FIELD, TERRAIN
from rae_tasks.storage.schema import PIXELS

if TYPE_CHECKING:
    from rae_tasks.storage.target import Hdf5Target

AnyResult = TypeVar("AnyResult", bound=ResultRecord)
# Keys in a result's `vars`, as a cached property has them. They are no fields, and so never reach result.json.
_HELD, _REGISTRATION = "_held", "_registration"


@dataclass(frozen=True)
class Held:
    """What a result keeps in memory, beside or in place of a folder.

    `images` are the reference and the template as they were given, or the `Source` of a file. `files` have the
    content of exports by their names. `resampling` is the option of that name.
    """

    images: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    resampling: str = "auto"


def held_by(result: ResultRecord) -> Held:
    held: Held = vars(result).setdefault(_HELD, Held())
    return held


def holding(result: AnyResult, held: Held, **changes: Any) -> AnyResult:
    """A copy that keeps `held`, with `changes` to its fields. If it gives up its folder, it first loads its model."""
    copy = replace(result, **changes)
    vars(copy)[_HELD] = held
    if result.registered and not copy.folder:
        vars(copy)[_REGISTRATION] = registration_of(result)
    return copy


def registration_of(result: ResultRecord) -> Registration:
    """Loaded on first use. Raises `RefusedError` for a refusal."""
    if _REGISTRATION not in vars(result):
        vars(result)[_REGISTRATION] = _loaded(result)
    registration: Registration = vars(result)[_REGISTRATION]
    return registration


def _loaded(result: ResultRecord) -> Registration:
    if result.geometry is None:
        raise RefusedError(f"{result.folder or 'This result'} holds a refusal: {result.reason}")
    dem = field = measured = None
    if result.geometry.needs_heights:
        from rae_core.imaging.terrain import Terrain

        with stored(result, TERRAIN).open() as file:
            dem = Terrain.from_image(file[PIXELS])
    if result.geometry.has_field:
        estimate = stored(result, FIELD).load(FieldEstimate)
        field, measured = estimate.field, estimate.confirmed > 0.5
    return Registration(result.geometry, dem, field, measured)


def stored(result: ResultRecord, name: str) -> "Hdf5Target":
    from rae_tasks.storage.copies import local_copy
    from rae_tasks.storage.target import Hdf5Target

    path = location(result.folder) / name
    with contextlib.suppress(FileNotFoundError):  # by its content, since any tool may have uploaded it
        if (target := Hdf5Target(local_copy(path))).exists():
            return target
    raise InputError(f"{path}: this part of the result is missing or damaged. Delete it, and run `rae register` again.")
