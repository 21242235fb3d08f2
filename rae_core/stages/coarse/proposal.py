"""An alignment that a search proposes, and how far its evidence stands out from chance."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from rae_core.geometry.homography import HomographyCoefficients
from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import GATE

_USUAL_VOTE, _USUAL_LEAD = (
    1e6,
    2.5,
)  # the hypotheses and the lead for which a stated --min-vote and --min-lead are meant


@dataclass(frozen=True)
class Proposal:
    """A `model` that won a vote by a `comparison` of the images, decimated by `factor`.

    `score` is its z-score and `rival` that of the best other alignment. The vote tried so many `hypotheses`, and a wide
    search that led to it `swept` so many more. A `bent` one was scored along a field, and not as one rigid piece.
    One with a `homography` won its vote on a copy that was rectified by that, and its model is only a tangent.
    """

    model: PolynomialModel
    comparison: SimilarityMeasure
    factor: int
    score: float = 0.0
    rival: float = 0.0
    hypotheses: float = _USUAL_VOTE
    swept: float = 0.0
    bent: bool = False
    homography: HomographyCoefficients | None = None

    @property
    def false_alarms(self) -> float:
        """How many scores as high chance would give, among all that was tried."""
        return self._tests * NormalDist().cdf(-self.score)

    def needed(self, settings: CoarseSettings) -> float:
        """The z-score that chance reaches only at the accepted rate of false alarms, among all that was tried."""
        if settings.min_vote == "auto":
            return self._reached_by_chance(GATE.false_alarms)
        # The tail falls as exp(−z² / 2), so n times the hypotheses need z² larger by 2·ln n.
        return math.sqrt(settings.min_vote**2 + 2 * math.log1p(self.swept / _USUAL_VOTE))

    def significance(self, settings: CoarseSettings) -> float:
        """At least 1 if it stands out from chance."""
        return self.score / self.needed(settings)

    def strength(self, settings: CoarseSettings) -> float:
        """At least 1 if it stands out both from chance and from its rival."""
        needed_lead = GATE.relative_lead * self.score
        if settings.min_lead == "auto":  # a runner-up that chance explains is no rival
            needed_lead = min(needed_lead, max(self.score - self._reached_by_chance(GATE.chance_rivals), 0))
        else:
            needed_lead = max(settings.min_lead, needed_lead * min(settings.min_lead / _USUAL_LEAD, 1))
        return min(self.significance(settings), (self.score - self.rival) / max(needed_lead, 1e-9))

    @property
    def _tests(self) -> float:
        return GATE.independent_share * (self.hypotheses + self.swept)

    def _reached_by_chance(self, probability: float) -> float:
        """Bonferroni's bound on the highest of as many standard normal scores as were tried."""
        return -NormalDist().inv_cdf(min(probability / self._tests, 0.5))
