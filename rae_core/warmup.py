"""Loading every kernel before a fork, so that each of Luigi's short-lived children need not."""

import numpy as np

from rae_core import affine


def warm_up() -> None:
    """Run each kernel once on a tiny image. No thread or file stays open."""
    import rae_core.accuracy
    import rae_core.coarse.start
    import rae_core.em.round
    import rae_core.misfit
    import rae_core.noise.estimate
    import rae_core.products
    import rae_core.search.round  # noqa: F401
    from rae_core.coarse.vote import tally
    from rae_core.comparison import Comparison
    from rae_core.crlb.texture import PairNoise, fit_texture
    from rae_core.features import describe, shade
    from rae_core.fragments import Fragments, Pair
    from rae_core.image import coverage_of
    from rae_core.model import Model
    from rae_core.polynomial import Polynomial
    from rae_core.raster.read import runs
    from rae_core.resample import warp
    from rae_core.search.match import Matching, match
    from rae_core.terrain import Terrain

    image = np.random.default_rng(0).random((64, 64), np.float32)
    comparison, model = Comparison("gradient"), Model(Polynomial.from_affine(affine.IDENTITY, (64, 64)))
    fragments = Fragments.around(np.full((1, 2), 32.0), model, None, 1.0)
    found = match(Pair(image, image, comparison, model), fragments, Matching(17))
    fit_texture(found.patches, PairNoise(np.ones((len(found), 2)), (0.0, 0.0)))
    Terrain.from_image(image).at(fragments.template)
    warp(image, np.zeros((2, 2, 2)), 4, (2, 2), "cubic6")
    shade(image, comparison.reference.filters())
    describe(image, comparison.reference.filters(), 1)
    tally(image[None], np.zeros((1, 1, 2), int), 1)
    runs(image > 0, 0)
    coverage_of(image)
