"""Algorithm 1 as a fixed number of rounds, and the records that the stages of the rounds exchange."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rae_core.geometry.homography import HomographyCoefficients
from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.model.alignment import SMALLEST_AUTO_FRAGMENT, Alignment, Datum
from rae_core.model.budget import ErrorBudget
from rae_core.model.correspondences import Candidates, Matches, Texture
from rae_core.model.field import Field, FieldEstimate
from rae_core.model.polynomial_model import PolynomialModel, Relief
from rae_core.settings import SearchSettings

Cause = Literal["limit", "thin overlap", "repetition", "not ground", "cloud", "no texture", "weak match", "no match"]
Whole = Literal["shift", "affine"]
_NO_ERROR = ErrorBudget()
_FEWEST_ROUNDS = 4  # a small image has its fragments matched again, as the model settles


def schedule(area: float, settings: SearchSettings) -> list[int]:
    """How many fragments each round may have searched in all, for an overlap of `area` pixels."""
    size = SMALLEST_AUTO_FRAGMENT if settings.fragment_size == "auto" else settings.fragment_size
    total = max(1, math.ceil(area / size**2))
    if settings.fragments != "all":
        total = min(total, settings.max_fragments)
    counts = [min(settings.first_batch, total)]
    while counts[-1] < total:
        counts.append(min(math.ceil(counts[-1] * settings.batch_growth), total))
    return counts + [total] * (_FEWEST_ROUNDS - len(counts))


@dataclass(frozen=True)
class CoarseAlignment:
    """The result of coarse registration, in reference working pixels.

    `initial` is the affine of the georeferencing, with its `rotation` (degrees) and `scale` (equation 1).
    `model` is where the rounds begin, within `zone` pixels of the truth. `possible_relief` is the term that EM may
    add. `vote` and `lead` are z-scores, and `tried` has a sentence on each search that was run.

    `budget` holds the errors that all matches will share, and `bias` is their total. Lighting adds `shared` times
    the directional scatter of the matches.

    `survey` is the displacement from `model` that a search of the whole overlap found. If no ground is stable, the
    pair is `deformed`, and the rounds follow the survey.

    The `datum` is the ground that the model follows: all that agrees, the largest rigid piece, or that of --stable.
    For a piece, `pieces` (rows, cols) lies on the survey's cells, and is 0 on it.

    `blocks` are matches of large blocks, for a pair that may agree only as a whole. They stand in if the rounds fail.

    A `refusal` has a likely `cause`, and its `model` is the best candidate, if there was a `vote`.
    With no refusal, a `cause` says what to blame if the rounds refuse. A refusal with a `homography` only hands
    the pair on, to be rectified by that. So many hypotheses were `swept` to find it.
    """

    initial: PolynomialModel
    rotation: float
    scale: float
    max_shift: float
    model: PolynomialModel
    zone: float
    comparison: SimilarityMeasure
    fragment_size: int = SMALLEST_AUTO_FRAGMENT
    possible_relief: Relief | None = None
    bias: float = 0.0
    shared: float = 0.0
    vote: float | None = None
    lead: float | None = None
    refusal: str | None = None
    survey: FieldEstimate | None = None
    deformed: bool = False
    cause: Cause | None = None
    budget: ErrorBudget = _NO_ERROR
    tried: tuple[str, ...] = ()
    datum: Datum = "all"
    pieces: np.ndarray | None = None
    blocks: Matches | None = None
    homography: HomographyCoefficients | None = None
    swept: float = 0.0

    def at(self, alignment: Alignment) -> "CoarseAlignment":
        """With the fields that an `Alignment` has."""
        return replace(
            self,
            model=alignment.model,
            comparison=alignment.comparison,
            survey=alignment.estimate,
            fragment_size=alignment.fragment_size,
            budget=alignment.budget,
            bias=alignment.budget.total,
            datum=alignment.datum,
            pieces=alignment.pieces,
            deformed=alignment.deformed,
        )

    @property
    def followed(self) -> Field | None:
        """The field along which fragments are searched."""
        return self.alignment.followed

    @property
    def alignment(self) -> Alignment:
        return Alignment(
            self.model,
            self.comparison,
            self.survey,
            self.fragment_size,
            self.budget,
            self.datum,
            self.pieces,
            self.deformed,
        )


@dataclass(frozen=True)
class FragmentRange:
    """A round searched fragments `first` to `last` − 1, of `available`, each `size` pixels wide.

    `more_allowed`: a later round could add fragments. `may_stop`: it need not, once sigma stops shrinking.
    """

    first: int
    last: int
    available: int
    size: int
    more_allowed: bool = True
    may_stop: bool = False


@dataclass(frozen=True)
class SearchResult:
    """The candidates of one shard."""

    candidates: Candidates
    batch: FragmentRange

    @classmethod
    def nothing(cls) -> "SearchResult":
        return cls(Candidates.none(SMALLEST_AUTO_FRAGMENT), FragmentRange(0, 0, 0, SMALLEST_AUTO_FRAGMENT))


@dataclass(frozen=True)
class Validation:
    """The `matches` that passed out of `processed` candidates, and the texture fitted to each."""

    matches: Matches
    texture: Texture
    processed: int
    batch: FragmentRange


@dataclass(frozen=True)
class ModelFit:
    """A model, with its covariance R_c (n, n), which both axes share."""

    model: PolynomialModel
    covariance: np.ndarray


@dataclass(frozen=True)
class InlierSolution:
    """The requested `fit`, and the `guide` that explains the matches best and steers the next search.

    Per match: the `probability` of being an inlier, the verdict, and a `weight` in px⁻² such that R_c is
    the inverse of Σ weight·eᵀe. `inflation` is how far spatial correlation raised R_c. `match_sigma` is a
    typical inlier's error, as the scale of Student's t, and `floor` the allowance for errors that R_c cannot see.
    `budget` has the terms of that allowance.
    `directional` is the part of the inliers' scatter that lies along one direction. If the pair agrees only as a
    `whole`, that names the model which its blocks support.
    """

    fit: ModelFit
    guide: ModelFit
    probability: np.ndarray
    inlier: np.ndarray
    weight: np.ndarray
    inlier_share: float
    efficiency: float | None = None
    inflation: float = 1.0
    match_sigma: float = 0.0
    floor: float = 0.0
    directional: float = 0.0
    budget: ErrorBudget = _NO_ERROR
    whole: Whole | None = None


@dataclass(frozen=True)
class RoundSummary:
    """One round's row of the convergence history; `sigma` is the mean σ_reg, if there is a solution."""

    fragments: int
    processed: int
    validated: int
    inliers: int
    inlier_share: float
    sigma: float | None


@dataclass(frozen=True)
class RoundState:
    """The state after a round. Later rounds pass a `finished` one on unchanged.

    `moved` is how far the round moved the model: a root mean square per axis, in pixels. `cause` is the
    likely one of a `refusal` by the rounds.
    """

    matches: Matches
    batch: FragmentRange
    solution: InlierSolution | None
    history: list[RoundSummary]
    finished: bool
    refusal: str | None = None
    moved: float = 0.0
    cause: Cause | None = None
