"""What a stack's folder remembers of its scenes, so that a later run can add to them without their inputs."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from rae_core.errors import InputError
from rae_core.raster.read.source import Source
from rae_core.raster.stores.names import stem
from rae_core.raster.stores.objects import Location
from rae_core.redaction import redacted
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import Result, read_result
from rae_tasks.outputs.result_file import RESULT
from rae_tasks.outputs.stack.record import STACK, Memory, SceneRecord, Seen
from rae_tasks.outputs.stack.result import StackResult, read_stack
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.stack.listing import Listed
from rae_tasks.workflows.stack.naming import Identity
from rae_tasks.workflows.stack.scenes import stamp_of


@dataclass(frozen=True)
class Archive:
    """The `stack` that the folder `out` holds, if any."""

    out: Location
    stack: StackResult | None

    @classmethod
    def read(cls, out: Location) -> "Archive":
        return cls(out, read_stack(out) if (out / STACK).is_file() else None)

    @property
    def memory(self) -> Memory | None:
        return self.stack.memory if self.stack else None

    @property
    def reference(self) -> str | None:
        return self.memory.model["reference"] if self.memory else None

    @property
    def root(self) -> str | None:
        return self.memory.root if self.memory else None

    @cached_property
    def records(self) -> dict[str, SceneRecord]:
        """Of its scenes and its reference, by name."""
        if self.stack is None:
            return {}
        records = {each.name: each for each in (*self.stack.scenes, self.stack.reference) if each}
        for name in self.memory.archive.keys() - records.keys() if self.memory else ():
            # Earlier releases kept a fixed scene's folder, but no record, on a night when it was not listed.
            if (self.out / name / RESULT).is_file():
                result = read_result(self.out / name)
                image = result.inputs["template"]
                records[name] = SceneRecord(name, image.path, result.status, kind=image.kind, digest=result.digest)
        return records

    @cached_property
    def fixed(self) -> set[str]:
        """The scenes that `--keep-fixed` keeps: those that are registered, and with them the reference."""
        registered = self.memory.archive.keys() & self.records.keys() if self.memory else set()
        return registered | {self.reference} if registered and self.reference else registered

    @property
    def seen(self) -> dict[str, Seen]:
        return self.memory.seen if self.memory else {}

    @cached_property
    def identities(self) -> dict[str, Identity]:
        found = {}
        for name, record in self.records.items():
            if seen := self.seen.get(name):
                found[name] = Identity(seen.wish, seen.path, seen.part, seen.fingerprint, record.date)
            else:  # an earlier release wrote it, which numbered repeated stems
                own = stem(record.path)
                wish = own if name.rpartition("-")[0] == own else name
                found[name] = Identity(wish, record.path, None, self.fingerprint(name), record.date)
        return found

    def fingerprint(self, name: str) -> str | None:
        """Of a registered scene's file."""
        entry = self.memory.archive.get(name) if self.memory else None
        return entry[0] if entry else None

    def has_changed(self, name: str, source: Source) -> bool:
        """Whether a registered scene's file is known to have become another."""
        return source.vouched and self.fingerprint(name) not in (None, source.fingerprint)

    def settled(self, listed: Listed) -> SceneRecord | None:
        """The record of a scene whose file is as it was, if it is fixed, or if trying it again would be in vain."""
        names = self._by_input[listed.wish, redacted(listed.paths[0]), listed.part]
        stamp = stamp_of(listed.paths) if names else None
        for name in names:
            seen = self.seen[name]
            is_final = name in self.fixed or seen.given_up == listed.options_digest
            if stamp is not None and seen.stamp == stamp and is_final:
                return self.records[name]
        return None

    @cached_property
    def _by_input(self) -> dict[tuple[str, str, str], list[str]]:
        names = defaultdict(list)
        for name, seen in self.seen.items():
            names[seen.wish, seen.path, seen.part].append(name)
        return names

    def check_model(self, model: dict[str, object]) -> None:
        """Raises `InputError` unless new scenes with this model can join the fixed ones."""
        assert self.memory is not None
        for name, value in model.items():
            if (before := self.memory.model.get(name)) != value:
                raise InputError(
                    f"{self.out} was adjusted with {f'no --{name}' if before is None else f'--{name} {before}'}, and "
                    "--keep-fixed cannot change that. Give the same, or drop --keep-fixed to adjust every scene again."
                )

    def is_scene(self, name: str) -> bool:
        """Whether a name is that of a scene, and not only of the reference."""
        return name in self.records and (name != self.reference or self.has_result(name))

    def has_result(self, name: str) -> bool:
        """Whether a scene has a folder. A reference that was never listed as a scene has none."""
        return self.fingerprint(name) is not None

    def result(self, name: str) -> Result:
        """Of a fixed scene. Raises `InputError` if its folder holds another correction than the archive says."""
        assert self.memory is not None
        result = read_result(self.out / name) if (self.out / name / RESULT).is_file() else None
        if result is None or archive_entry(result) != self.memory.archive[name]:
            raise InputError(
                f"{self.out / name}: its result is missing, or an unfinished run has replaced it, so it cannot "
                "stay fixed. Restore the folder, or drop --keep-fixed to adjust every scene again."
            )
        return result

    def is_whole(self, name: str) -> bool:
        """Whether a scene's folder holds all that its record says."""
        return folder.holds(self.out / name, self.records[name].digest)


def archive_entry(result: Result) -> tuple[str, str]:
    """What tells a registered scene's file, and its correction, from any other."""
    return result.inputs["template"].fingerprint, digest(result.coefficients)
