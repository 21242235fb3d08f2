"""The loop that runs passes."""

from collections.abc import Sequence
from dataclasses import replace

from rae_core.matching.dense.estimate import after_passes
from rae_core.matching.dense.passes import Pass
from rae_core.matching.fragments.cutting import ImagePair
from rae_core.model.alignment import Alignment
from rae_core.model.pair import Pair


def run_passes(pair: Pair, alignment: Alignment, passes: Sequence[Pass]) -> Alignment:
    """The surveyed alignment, with the field that these passes give."""
    assert alignment.estimate is not None
    return replace(alignment, estimate=after_passes(image_pair(pair, alignment), alignment.estimate, passes))


def image_pair(pair: Pair, alignment: Alignment) -> ImagePair:
    return ImagePair(*pair.level(1), alignment.comparison, alignment.model, pair.terrain)
