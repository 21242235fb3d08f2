"""Where a constant of the method came from, as annotations for the fields of a stage's `constants.py`."""

from typing import Annotated, TypeVar

T = TypeVar("T")

Paper = Annotated[T, "stated in the paper"]
Derived = Annotated[T, "follows from statistics, geometry or the facts of a sensor"]
Simulated = Annotated[T, "measured on simulated scenes"]
RealPairs = Annotated[T, "chosen with real pairs in view, so those pairs are not held out"]
Judged = Annotated[T, "a round value chosen by judgement, and not fitted"]
