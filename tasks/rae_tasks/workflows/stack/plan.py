"""A stack as its headers describe it, beside what its folder holds already."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from rae_core.errors import InputError, RaeError
from rae_core.products.mosaic.constants import MOSAIC
from rae_core.raster.stores.fingerprint import run_token
from rae_core.raster.stores.names import location, real
from rae_core.raster.stores.objects import Location
from rae_core.redaction import redacted
from rae_core.stages.stack.block.constants import BLOCK
from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.motion.constants import MOTION
from rae_core.stages.vertical.constants import VERTICAL
from rae_tasks.outputs import folder
from rae_tasks.outputs.stack.record import SceneRecord
from rae_tasks.planning.options import Options, resolve
from rae_tasks.storage.copies import check_access
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.pair_plan import EXPORT_VERSION
from rae_tasks.workflows.stack.archive import Archive
from rae_tasks.workflows.stack.listing import Listed, check_count
from rae_tasks.workflows.stack.naming import Identity, name_scenes
from rae_tasks.workflows.stack.scenes import PlannedScene, iso, plan_scene

VERSION = 5  # raise it when the graph, the adjustment or an export of a stack changes


@dataclass(frozen=True)
class StackPlan:
    """The scenes that were `listed` get a folder each, and the `reference` may be one of them.

    Each of those, and the reference, is in `scenes`, has one of the `problems`, or is `settled`: the `archive` has
    its outcome, so its headers were not read. `shared` are the options of every scene. The `fixed` scenes of the
    archive keep their corrections; if there are any, the others are added to them.
    """

    out: Location
    listed: dict[str, Listed]
    reference: str | None
    scenes: dict[str, PlannedScene]
    problems: dict[str, RaeError]
    settled: dict[str, SceneRecord]
    options: Options
    shared: dict[str, Any]
    archive: Archive
    keep_fixed: bool
    bands: bool
    mosaic: bool

    @cached_property
    def fixed(self) -> set[str]:
        return self.archive.fixed - self.changed if self.keep_fixed else set()

    @cached_property
    def changed(self) -> set[str]:
        """The archive's scenes whose files now hold something else. A reference stays as it was."""
        return {
            name
            for name, scene in self.scenes.items()
            if name != self.reference and self.archive.has_changed(name, scene.source)
        }

    @property
    def active(self) -> dict[str, PlannedScene]:
        """The scenes whose corrections this run finds."""
        return {name: scene for name, scene in self.scenes.items() if name not in self.fixed}

    @property
    def digest(self) -> str:
        scenes = {name: (scene.key, iso(scene.date)) for name, scene in self.scenes.items()}
        scenes |= {name: (record.key, record.date) for name, record in self.settled.items()}
        problems = {name: str(error) for name, error in self.problems.items()}
        is_stated = "order" in self.options.given  # else pictures may get homographies
        asked = list(self.listed), self.reference, self.keep_fixed, self.bands, self.options.method, is_stated
        vertical = self.options.pair.vertical
        constants = STACK, VERTICAL, BLOCK, MOTION, self.mosaic and MOSAIC
        return digest(VERSION, constants, sorted(scenes.items()), problems, asked, self.exports, vertical)

    @property
    def exports(self) -> str:
        """A digest of what decides a scene's files, beside its result."""
        resampling = None if self.options.pair.no_export else self.options.pair.resampling
        return digest(VERSION, EXPORT_VERSION, resampling, self.bands, self.grid, self.options.pair.axes)

    @property
    def grid(self) -> str | None:
        """`--grid`, if it was given."""
        return self.options.pair.grid if "grid" in self.options.given else None

    @property
    def has_field(self) -> bool:
        return self.options.method.accuracy.model == "field"

    @property
    def cache(self) -> Location:
        return location(self.options.pair.cache) if self.options.pair.cache else self.out / "stages"

    @property
    def model(self) -> dict[str, object]:
        """The options that give a correction its meaning."""
        return {
            "reference": self.reference,
            "order": self.options.method.em.order,
            "vertical": self.options.pair.vertical,
            "model": "field" if self.has_field else None,
        }


def plan_stack(
    listed: list[Listed],
    reference: Listed | None,
    options: Mapping[str, Any],
    out: Location,
    *,
    keep_fixed: bool,
    bands: bool,
    mosaic: bool,
) -> StackPlan:
    """The `reference` may be one of the `listed` scenes. Raises `InputError` for what spoils the whole stack."""
    resolved = resolve(options)
    check_access(location(resolved.pair.cache or out), run_token())
    archive = Archive.read(out)
    extends = keep_fixed and bool(archive.fixed)
    if extends and reference and reference.refers_to(archive.reference):
        reference = None  # it names the archive's own, whose file need not be there
    everything = list(listed)
    if reference and not any(each is reference for each in listed):
        everything.append(reference)
    if len(everything) < 2 and not extends:
        raise next((each.problem for each in listed if each.problem), _too_few(len(everything)))

    found = [(archive.settled(each) if extends else None) or _read(each, out) for each in everything]
    identities = [_identity(each, outcome, archive) for each, outcome in zip(everything, found, strict=True)]
    names = name_scenes(identities, archive.identities, extends)
    check_count(len({*names, *archive.records}) if extends else len(names), str(out))
    datum = next((name for name, each in zip(names, everything, strict=True) if each is reference), None)
    if reference and isinstance(found[names.index(datum or "")], RaeError):
        datum = next((name for name in names[: len(listed)] if reference.refers_to(name)), datum)

    plan = StackPlan(
        out=out,
        listed={name: replace(each, name=name) for name, each in zip(names, listed, strict=False)},
        reference=datum or (archive.reference if extends else None),
        scenes={},
        problems={},
        settled={},
        options=resolved,
        shared=dict(options),
        archive=archive,
        keep_fixed=keep_fixed,
        bands=bands,
        mosaic=mosaic,
    )
    for name, outcome in zip(names, found, strict=True):
        if name not in plan.listed and name != datum:
            continue
        if isinstance(outcome, PlannedScene):
            plan.scenes[name] = replace(outcome, listed=replace(outcome.listed, name=name))
        elif isinstance(outcome, SceneRecord) or (extends and name in archive.fixed):
            plan.settled[name] = archive.records[name]  # a fixed scene does not need its file
        elif name == datum:
            raise outcome
        else:
            plan.problems[name] = outcome
    if extends:
        archive.check_model(plan.model)
    return plan


def _too_few(count: int) -> InputError:
    return InputError(
        f"A stack needs two scenes or more, and has {count}. Give them all, as files, a table or a cube with a time "
        "axis. --bands takes the bands of one file for scenes, and --keep-fixed adds to a stack that --out holds."
    )


def _read(listed: Listed, out: Location) -> PlannedScene | RaeError:
    """The scene, or what is wrong with it."""
    for path in listed.paths:
        folder.check_not_inputs(out / Path(real(path)).parent.name, [path])
    try:
        return plan_scene(listed, out)
    except RaeError as error:
        return error
    except Exception as error:  # one scene's odd header must not stop the others
        return RaeError(f"Its header gave an unexpected {type(error).__name__}: {error}. Report it.")


def _identity(listed: Listed, outcome: PlannedScene | SceneRecord | RaeError, archive: Archive) -> Identity:
    if isinstance(outcome, SceneRecord):
        return archive.identities[outcome.name]
    identity = Identity(listed.wish, redacted(listed.paths[0]), listed.part, date=iso(listed.date))
    if isinstance(outcome, PlannedScene):
        return replace(identity, fingerprint=outcome.source.fingerprint, date=iso(outcome.date))
    return identity
