"""Correspondences drawn from the paper's mixture model, for tests of the estimators."""

import numpy as np

from rae_core.geometry.polynomial import Polynomial
from rae_core.model.correspondences import Matches


def random_matches(
    random: np.random.Generator,
    centres: np.ndarray,
    truth: Polynomial,
    inlying: float,
    candidates: int,
    zone: float,
) -> Matches:
    """`candidates` for each fragment centre (n, 2), uniform in a `zone` around the centre itself.

    In the share `inlying` of the fragments, one of them is the true match, with its stated error.
    """
    fragment = np.repeat(np.arange(len(centres)), candidates)
    count, template = len(fragment), centres[fragment]
    scatter = zone * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
    reference = template + np.column_stack([scatter.real, scatter.imag])
    bound = random.uniform(0.05, 0.35, count)
    sigma = bound / np.sqrt(0.1)
    true = random.choice(len(centres), round(inlying * len(centres)), replace=False) * candidates
    reference[true] = truth(template[true]) + sigma[true, None] * random.standard_normal((len(true), 2))
    return Matches(
        fragment,
        template,
        reference,
        np.zeros(count),
        np.full(count, 0.5),
        np.full(count, zone),
        bound,
        sigma,
    )
