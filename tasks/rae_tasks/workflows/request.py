"""What a task was asked to do, apart from what its inputs hold, so that a result outlasts its inputs."""

from collections.abc import Iterable
from typing import Any

import msgspec
from luigi.parameter import ParameterVisibility

from rae_core.raster.stores.datasets import expand
from rae_core.raster.stores.names import exists, is_local, split
from rae_core.redaction import redacted
from rae_core.stac.documents import container_of
from rae_tasks.planning.options import OPTIONS, ROLES, Options
from rae_tasks.planning.parameters import NamesInputs, tasks_in
from rae_tasks.storage.serialization import digest, to_json

TAG_LENGTH = 10  # an earlier release wrote 8, from all of its options
_NO_EFFECT = {"cache", "shards", "settings"}


def request_tag(names: Iterable[str], options: Options) -> str:
    """A short digest of the inputs' names and the options. A result's digest ends with it, after a hyphen."""
    values = msgspec.structs.asdict(options.pair) | options.method.flat()
    for role in ROLES:
        values |= {f"{role}_{name}": value for name, value in msgspec.structs.asdict(getattr(options, role)).items()}
    # Without the defaults, so that the tag stays when a release adds an option.
    changed = {name: value for name, value in values.items() if value != OPTIONS[name].default}
    texts = [*names, to_json({name: changed[name] for name in sorted(changed.keys() - _NO_EFFECT)})]
    words = [redacted(word) for text in texts for word in text.split('"')]
    return digest(words)[:TAG_LENGTH]


def has_settings(recorded: dict[str, Any], options: Options) -> bool:
    """Whether the settings that a result records are these. One that it lacks did not exist, and must be unset."""
    settings = options.method.flat()
    return all(value == recorded.get(name, OPTIONS[name].default) for name, value in settings.items())


def is_gone(name: str) -> bool:
    """Whether an input is a local file or folder that does not exist, or a pattern that matches none."""
    container = container_of(split(name).container)
    return is_local(container) and not exists(expand(container)[0])


class ShowsInputs(NamesInputs):
    """Luigi's visualiser shows a few words in place of each parameter whose text is JSON."""

    def to_str_params(self, only_significant: bool = False, only_public: bool = False) -> dict[str, str]:
        texts = super().to_str_params(only_significant, only_public)
        if only_significant or only_public:  # these make the task's id
            return texts
        return texts | {f"{name} from": words for name, words in self._described().items()}

    def _get_param_visibilities(self) -> dict[str, int]:
        hidden = dict.fromkeys(self._described(), ParameterVisibility.HIDDEN.serialize())
        shown = {f"{name} from": ParameterVisibility.PUBLIC.serialize() for name in self._described()}
        return super()._get_param_visibilities() | hidden | shown

    def _described(self) -> dict[str, str]:
        values: dict[str, Any] = self.param_kwargs
        upstream = {name: tasks for name, value in values.items() if (tasks := tasks_in(value))}
        words = {name: ", ".join(dict.fromkeys(task.task_family for task in tasks)) for name, tasks in upstream.items()}
        words |= {name: f"a list of {len(values[name])}" for name in ("images", "templates") if name in values}
        return words
