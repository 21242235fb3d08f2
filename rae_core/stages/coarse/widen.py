"""What follows a vote that decides nothing: the wide search, within the limits and then past them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from rae_core.geometry import affine
from rae_core.geometry.limits import ANY_ROTATION, ANY_SCALE, SearchLimits, correction
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE, WIDE
from rae_core.stages.coarse.locate import CoarsePeak, as_given, locate
from rae_core.stages.coarse.scene import Scene
from rae_core.stages.coarse.vote import Vote
from rae_core.stages.coarse.wide.orientations import Orientations
from rae_core.stages.coarse.wide.propose import Proposal, orientations_of, proposals
from rae_core.stages.coarse.wide.repetition import repeats


@dataclass(frozen=True)
class WideSearch:
    """For the map from template to reference working pixels, which lies within `limits` of `initial`."""

    scene: Scene
    initial: affine.AffineCoefficients
    limits: SearchLimits
    settings: CoarseSettings

    @property
    def may_be_turned(self) -> bool:
        """Whether the limits allow more rotation or scale than the vote tries."""
        return self.limits.rotation > COARSE.tile_rotation or self.limits.scale > COARSE.tile_scale

    def after(self, peak: CoarsePeak | None) -> CoarsePeak | None:
        """The vote's `peak` if it settles the matter, else the more significant of it and the wide search's."""
        settings = self.settings
        strength = peak.strength(settings) if peak else 0.0
        # Under a larger turn than the vote tried, the ground around the pivot alone can win it narrowly.
        if strength >= (COARSE.decisive if self.may_be_turned else 1):
            return peak
        wide, scored = None, 0.0
        for proposal in proposals(self._images, self.initial, self.limits, WIDE.sweeps):
            wide = self._confirmed(proposal) if proposal.score > scored else self._as_peak(proposal)
            scored = proposal.score
            if wide.strength(settings) >= 1:
                return wide
            if strength >= 1:
                return peak
        return max(filter(None, (peak, wide)), key=lambda each: each.vote.score / each.needed(settings), default=None)

    def unless_repeated(self, peak: CoarsePeak) -> CoarsePeak:
        """The peak, with no lead if the scene repeats itself. The wide search and a field can both overlook that."""
        expected = affine.apply(self.initial, self._images[1].centre)
        if repeats(self._images, peak.model.tangent(), expected, self.limits.shift):
            return replace(peak, vote=replace(peak.vote, lead=0.0))
        return peak

    def past_the_limits(self) -> CoarsePeak | None:
        """An alignment that stands out in one cheap sweep with no limits. It explains a refusal, and never answers."""
        if self.limits.mirror and self.limits.scale >= ANY_SCALE and "shift" not in self.limits.stated:
            return None
        unlimited = SearchLimits(math.inf, ANY_ROTATION, ANY_SCALE)
        peaks = map(self._as_peak, proposals(self._images, self.initial, unlimited, WIDE.explaining_sweeps))
        return next((peak for peak in peaks if peak.strength(self.settings) >= 1), None)

    def correction(self, model: PolynomialModel) -> SearchLimits:
        """How far a model lies from `initial`."""
        return correction(model.tangent(), self.initial, self.scene.reference.shape, self.scene.template.shape)

    @cached_property
    def _images(self) -> tuple[Orientations, Orientations]:
        return orientations_of(self.scene)

    def _as_peak(self, proposal: Proposal) -> CoarsePeak:
        model = PolynomialModel.from_affine(proposal.transform, self.scene.template.shape)
        vote = Vote(proposal.score, proposal.lead, affine.IDENTITY)
        return replace(as_given(self.scene, model, self.settings), vote=vote, tried=proposal.tried)

    def _confirmed(self, proposal: Proposal) -> CoarsePeak:
        """Over heights, a vote around a promising proposal says more: it tries each light and each parallax."""
        if (self.scene.shaded or self.scene.terrain) and proposal.score > WIDE.promising:
            near = locate(self.scene, proposal.transform, COARSE.smallest_radius, self.settings)
            if near and (near := replace(near, tried=proposal.tried)).strength(self.settings) >= 1:
                return near
        return self._as_peak(proposal)
