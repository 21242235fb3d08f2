"""Whether two images show the same ground, if it may lie anywhere near a model."""

from rae_core.matching.dense import significance
from rae_core.model.alignment import Alignment
from rae_core.model.pair import Pair
from rae_core.passes.loop import image_pair


def held_out_score(pair: Pair, alignment: Alignment) -> tuple[float, float]:
    """The z-score of the best field's correlation on cells that did not choose it, and its lead over any other."""
    return significance.held_out_score(image_pair(pair, alignment))
