"""What was guessed about an input, or left out of it. Whatever reads an input reports its guesses in this one form."""

import itertools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Literal

from rae_core.errors import InputError

Topic = Literal["kind", "bands", "fill", "alpha", "mask", "georeferencing", "values", "date", "left out"]


@dataclass(frozen=True)
class Assumption:
    """What was `taken`, on what `evidence`, and the `option` that overrules it. The first two are clauses.

    It is `doubtful` if the evidence is weak and the result depends on it, and then earns a warning. If a wrong guess
    can keep a pair from matching, it `may_refuse`, and refusals and errors name it.

    Until `of` names its `input`, an option of one image has neither dashes nor a role, as in "guess-fill off".
    """

    about: Topic
    taken: str
    evidence: str
    option: str | None = None
    doubtful: bool = False
    may_refuse: bool = False
    input: str | None = None

    def of(self, part: str) -> "Assumption":
        """As one about the reference, the template or the dem. The last has no options."""
        option = self.option
        if option and not option.startswith("--"):
            option = None if part == "dem" else f"--{part}-{option}"
        return replace(self, input=part, option=option)

    def sentence(self, name: str) -> str:
        """For a person, about the input of this `name`."""
        remedy = f" {self.option} overrules that." if self.option else ""
        return f"{name}: {self.taken}, since {self.evidence}.{remedy}"


def with_causes(message: str, assumptions: Iterable[Assumption]) -> str:
    """The reason for a refusal or an error, followed by the assumptions that may have led to it."""
    causes = [
        f"in the {each.input}, {each.taken}" + (f" ({each.option} overrules that)" if each.option else "")
        for each in assumptions
        if each.may_refuse
    ]
    return f"{message} A wrong guess may be the cause: {'; '.join(causes)}." if causes else message


def blamed(error: InputError, assumptions: Iterable[Assumption]) -> InputError:
    """The same error, `with_causes`."""
    return type(error)(with_causes(str(error), assumptions))


def spans(numbers: Iterable[int]) -> str:
    """Numbers of bands, as in "1 to 7, 10"."""
    runs = itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    groups = [[number for _, number in run] for _, run in runs]
    return ", ".join(f"{span[0]} to {span[-1]}" if len(span) > 1 else str(span[0]) for span in groups)


def bands_in_words(numbers: Collection[int]) -> str:
    return f"band{'s' * (len(numbers) > 1)} {spans(numbers)}"
