"""For each term that all matches share, a scene that has its cause."""

import numpy as np
import pytest
from support import run_pair

from rae_core.experiments.simulation.scenes import scene
from rae_core.model.budget import TERMS
from rae_tasks.outputs.result import registration_of

SCENES = {
    "interpolation": ("plain", 2000),
    "lighting": ("rigid", 2011),
    "shading": ("rigid", 2009),
    "vague_matches": ("rigid", 3013),
    "height_noise": ("rigid", 3020),
    "disputed_features": ("rigid", 2071),
}


@pytest.mark.parametrize(("kind", "number"), SCENES.values(), ids=SCENES)
def test_the_circle_holds_an_error_that_all_matches_share(kind, number):
    pair = scene(kind, number)
    result = run_pair(pair)
    errors, sigma = pair.errors(registration_of(result), 48)
    distance = np.linalg.norm(errors, axis=1)
    assert np.mean(distance < 2.448 * sigma) > 0.9


def test_the_terms_add_up_to_sigma():
    pair = scene("creep", 1)
    for model in ("polynomial", "field"):
        result = run_pair(pair, model=model)
        sigma = pair.errors(registration_of(result), 48)[1]
        assert np.linalg.norm(list(result.sigma_budget.values())) == pytest.approx(np.sqrt(np.mean(sigma**2)), rel=0.15)
        assert "local" not in result.sigma_terms
        for group, pixels in result.sigma_budget.items():
            terms = [each for name, each in result.sigma_terms.items() if TERMS[name].group == group]
            assert np.linalg.norm(terms) == pytest.approx(pixels, rel=1e-6)
