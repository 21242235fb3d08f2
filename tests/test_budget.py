"""For each term that all matches share, a scene whose errors outgrow sigma without it."""

import numpy as np
import pytest
from support import run_pair

from rae_core.experiments.simulation.scenes import scene
from rae_tasks.outputs.result import registration_of


@pytest.mark.parametrize(
    ("term", "kind", "number"),
    [
        ("interpolation", "plain", 2000),
        ("lighting", "rigid", 2011),
        ("shading", "rigid", 2009),
        ("vague_matches", "rigid", 3013),
        ("height_noise", "rigid", 3020),
        ("disputed_features", "rigid", 2071),
    ],
)
def test_without_a_term_the_circle_holds_too_little(term, kind, number):
    pair = scene(kind, number)
    result = run_pair(pair)
    errors, sigma = pair.errors(registration_of(result), 48)
    distance = np.linalg.norm(errors, axis=1)
    lacking = np.sqrt(np.maximum(sigma**2 - result.sigma_budget[term] ** 2, 0))
    assert np.mean(distance < 2.448 * sigma) > 0.9 > np.mean(distance < 2.448 * lacking)


def test_the_terms_add_up_to_sigma():
    pair = scene("creep", 1)
    for model in ("polynomial", "field"):
        result = run_pair(pair, model=model)
        sigma = pair.errors(registration_of(result), 48)[1]
        assert np.linalg.norm(list(result.sigma_budget.values())) == pytest.approx(np.sqrt(np.mean(sigma**2)), rel=0.15)
