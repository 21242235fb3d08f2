"""What coarse registration is asked to find."""

from dataclasses import dataclass
from functools import cached_property

from rae_core.geometry import affine
from rae_core.geometry.limits import SearchLimits, correction
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.scene import Scene
from rae_core.stages.coarse.wide.orientations import Orientations
from rae_core.stages.coarse.wide.propose import orientations_of


@dataclass(frozen=True)
class Problem:
    """The map from template to reference working pixels, which lies within `limits` of `initial`.

    It usually lies within `max_shift` pixels, so the vote looks there first. Unless the search `may_widen`, the
    working images hold no more ground than that, and a job with wider windows follows a refusal. Only if it
    `explains` does a refusal search past the limits for its cause.
    """

    scene: Scene
    initial: affine.AffineCoefficients
    max_shift: float
    limits: SearchLimits
    settings: CoarseSettings
    may_widen: bool = True
    explains: bool = True

    def correction(self, model: PolynomialModel) -> SearchLimits:
        """How far a model lies from `initial`."""
        return correction(model.tangent(), self.initial, self.scene.reference.shape, self.scene.template.shape)

    @cached_property
    def orientations(self) -> tuple[Orientations, Orientations]:
        """The reference's and the template's, for the wide search."""
        return orientations_of(self.scene)
