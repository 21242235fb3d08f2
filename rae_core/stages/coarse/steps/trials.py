"""Trial matches: a few fragments, matched in several ways to see which suits the pair."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rae_core.fitting.polynomial.a_contrario import log_false_alarms
from rae_core.fitting.polynomial.calibrated import best_mixture
from rae_core.fitting.polynomial.mixture import fit_mixture
from rae_core.matching.fragments.cutting import Fragments, ImagePair
from rae_core.matching.fragments.layout import overlapping_centres
from rae_core.matching.fragments.match import MatchSettings, match
from rae_core.model.alignment import Alignment
from rae_core.model.correspondences import Matches
from rae_core.model.pair import Pair
from rae_core.model.polynomial_model import PolynomialModel, Relief
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.problem import Problem


@dataclass(frozen=True)
class Agreement:
    """How well trial matches agree on one model.

    `evidence` is their log likelihood, and `inliers` about how many lie within a pixel of it. `position` (2,) is
    where it puts the middle of the overlap.
    """

    evidence: float
    inliers: float
    position: np.ndarray


@dataclass(frozen=True)
class Trials:
    """Fragments at `centres` (n, 2) of the reference's working grid, searched within a `zone`.

    They are cut from the pair's level `factor`, and `size` and `zone` are pixels of that level.
    """

    pair: Pair
    centres: np.ndarray
    size: int
    zone: float = COARSE.zone
    factor: int = 1

    @classmethod
    def spread(cls, problem: Problem, alignment: Alignment, size: int, count: int = COARSE.trial_fragments) -> "Trials":
        """Up to `count` fragments, spread over the overlap."""
        pair = problem.pair
        return cls(pair, overlapping_centres(pair.images, alignment.model, size, count, problem.settings.seed), size)

    def matches(self, alignment: Alignment) -> Matches:
        """In pixels of the level, and weighted by their correlation alone."""
        source = ImagePair.of(self.pair, alignment, self.factor)
        fragments = Fragments.around(self.centres / self.factor, source.model, source.terrain, self.zone)
        found = match(source, fragments, MatchSettings(self.size))
        sigma = np.sqrt(found.elongation) / np.maximum(found.correlation, COARSE.faintest)
        return found.validated(sigma, sigma)

    def refined(self, alignment: Alignment, relief: Relief | None) -> Alignment:
        """With the model that the matches give, which has `relief` if that helps."""
        model = alignment.model
        with_heights = model.with_relief(model.relief or relief)  # no lean yet, but matches get heights
        matches = self.matches(replace(alignment, model=with_heights))
        if len(matches) < COARSE.fewest_matches:
            return alignment
        fitted = best_mixture(matches, model.scaled(1 / self.factor), relief, 2).model
        return replace(alignment, model=fitted.scaled(self.factor))

    def agreement(self, alignment: Alignment) -> Agreement:
        matches = self.matches(alignment)
        if len(matches) < COARSE.fewest_matches:
            return Agreement(-math.inf, 0.0, self._middle(alignment.model, alignment.model))
        mixture = fit_mixture(alignment.model, matches)
        evidence, inliers = mixture.evidence(mixture.squares).sum(), np.exp(-mixture.squares / 2).sum()
        return Agreement(float(evidence), float(inliers), self._middle(alignment.model, mixture.model))

    def log_false_alarms(self, alignment: Alignment) -> float:
        """Of the matches that agree on one model, beside any field that the rounds will follow."""
        matches = self.matches(alignment if alignment.deformed else replace(alignment, estimate=None))
        if len(matches) < COARSE.fewest_matches:
            return math.inf
        matches = matches.less(alignment.followed)
        return log_false_alarms(matches, fit_mixture(alignment.model, matches).model)

    def _middle(self, before: PolynomialModel, after: PolynomialModel) -> np.ndarray:
        middle = before.with_relief(None).to_template(self.centres.mean(axis=0)) if len(self.centres) else np.zeros(2)
        return after.with_relief(None).to_reference(middle)
