"""Searching the whole overlap for ground that lies elsewhere than a model says, and finding the stable part."""

from dataclasses import replace

from rae_core.matching.dense.constants import FIELD
from rae_core.matching.dense.survey import survey as survey_images
from rae_core.matching.fragments.stable import StableReference
from rae_core.model.alignment import Alignment
from rae_core.model.pair import Pair
from rae_core.passes.loop import image_pair


def survey(pair: Pair, alignment: Alignment, seed: int) -> Alignment:
    """With the `estimate` of the field. The `model` is kept, unless another affine fits the stable ground better."""
    datum = None if pair.stable is None else StableReference.of(pair.reference, pair.stable).image
    found = survey_images(image_pair(pair, alignment), seed, datum)
    return replace(alignment, model=found.model, estimate=found.estimate, deformed=found.stable < FIELD.least_stable)
