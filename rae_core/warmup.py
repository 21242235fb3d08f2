"""Loading every kernel before a fork, so that each of Luigi's short-lived children need not."""

import numpy as np

from rae_core.geometry import affine


def warm_up() -> None:
    """Run each kernel once on a tiny image. No thread or file stays open."""
    import rae_core.products.rasters
    import rae_core.stages.accuracy.misfit
    import rae_core.stages.accuracy.sigma_map
    import rae_core.stages.coarse.start
    import rae_core.stages.em.round
    import rae_core.stages.noise.estimate
    import rae_core.stages.search.round  # noqa: F401
    from rae_core.geometry.polynomial import Polynomial
    from rae_core.imaging.features import gradient_features, shade
    from rae_core.imaging.gaps import bridge_gaps
    from rae_core.imaging.image import WorkingImage, coverage_of
    from rae_core.imaging.resample import warp
    from rae_core.imaging.similarity import SimilarityMeasure
    from rae_core.imaging.terrain import Terrain
    from rae_core.matching.dense.estimate import measure
    from rae_core.matching.dense.overlay import Overlay
    from rae_core.matching.dense.passes import check_pass
    from rae_core.matching.dense.survey import survey
    from rae_core.matching.fragments.cutting import Fragments, ImagePair
    from rae_core.matching.fragments.match import MatchSettings, match
    from rae_core.model.polynomial_model import PolynomialModel
    from rae_core.raster.read import runs
    from rae_core.stages.coarse.vote import accumulate_scores
    from rae_core.stages.coarse.wide.climb import score
    from rae_core.stages.coarse.wide.orientations import Orientations
    from rae_core.stages.crlb.texture import PairNoise, fit_texture

    image = np.random.default_rng(0).random((64, 64), np.float32)
    comparison, model = (
        SimilarityMeasure("gradient"),
        PolynomialModel(Polynomial.from_affine(affine.IDENTITY, (64, 64))),
    )
    fragments = Fragments.around(np.full((1, 2), 32.0), model, None, 1.0)
    found = match(ImagePair(image, image, comparison, model), fragments, MatchSettings(17))
    fit_texture(found.patches, PairNoise(np.ones((len(found), 2)), (0.0, 0.0)))
    Terrain.from_image(image).at(fragments.template)
    warp(image, np.zeros((2, 2, 2)), 4, (2, 2), "cubic6")
    shade(image, comparison.reference.filters())
    gradient_features(image, comparison.reference.filters(), 1)
    accumulate_scores(image[None], np.zeros((1, 1, 2), int), 1)
    orientations = Orientations.of(WorkingImage.of(image, "optical"), 1, False)
    score((orientations, orientations), affine.IDENTITY, 16)
    pair = ImagePair(image, image, comparison, model)
    surveyed = survey(pair, 0).estimate
    measure(Overlay(pair), surveyed.field, check_pass(image.size))
    runs(image > 0, 0)
    coverage_of(image)
    bridge_gaps(image, 2)
