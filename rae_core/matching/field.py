"""The passes that follow the rounds: those of `--model field`, and the quick ones that check a polynomial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.imaging.image import WorkingImage
from rae_core.imaging.terrain import Terrain
from rae_core.matching.dense.constants import FIELD
from rae_core.matching.dense.estimate import after_passes, fit_field, measure
from rae_core.matching.dense.evidence import Evidence
from rae_core.matching.dense.overlay import Overlay
from rae_core.matching.dense.passes import Pass, check_pass, factor_for, field_passes, overlap_bound
from rae_core.matching.dense.unfolding import unfolded
from rae_core.matching.detail.constants import DETAIL
from rae_core.matching.detail.estimate import Detail, measure_detail, with_detail
from rae_core.matching.fragments.cutting import ImagePair
from rae_core.model.field import FieldEstimate
from rae_core.model.polynomial_model import PolynomialModel, prediction_variance
from rae_core.model.records import CoarseAlignment, InlierSolution


@dataclass(frozen=True)
class FieldProblem:
    """Two images (reference, template) with the `start` and the `solution` of their rounds."""

    images: tuple[WorkingImage, WorkingImage]
    terrain: Terrain | None
    start: CoarseAlignment
    solution: InlierSolution

    @property
    def model(self) -> PolynomialModel:
        return self.solution.fit.model

    @property
    def area(self) -> int:
        return overlap_bound(self.images[0].shape, self.images[1].shape)

    def surveyed(self) -> FieldEstimate:
        """The survey of the coarse stage, as a displacement from this model."""
        survey = self.start.survey
        assert survey is not None
        # Where the survey found nothing, the best model of the rounds knows more than that of the start.
        rigid = not (self.start.deformed or survey.field.displacement.any())
        models, nodes = (self.solution.guide.model if rigid else self.start.model, self.model), survey.field.nodes()
        before, after = (model.to_reference(nodes, self.terrain) for model in models)
        return survey.plus(before - after)

    def measure(self, previous: FieldEstimate | None, number: int, shard: int, shards: int) -> Evidence:
        """One shard of the pooled pass `number`."""
        step = field_passes(self.area)[number]
        if self._settled(previous, number):
            return Evidence.none(0, 0)
        return measure(self._overlay(step), (previous or self.surveyed()).field, step, shard, shards)

    def fit(self, previous: FieldEstimate | None, number: int, shards: Sequence[Evidence]) -> FieldEstimate:
        """The field after that pass. After the last it is one-to-one."""
        passes = field_passes(self.area)
        if previous and self._settled(previous, number):
            return previous
        found = fit_field(self._overlay(passes[number]), previous or self.surveyed(), shards, passes[number])
        if number < len(passes) - 1:
            return found
        return replace(found, field=unfolded(found.field, affine.linear_part(self.model.tangent())))

    def measure_detail(self, pooled: FieldEstimate, reach: float | None, shard: int, shards: int) -> Detail:
        """One shard of the last pass, which looks for motion of up to `reach` working pixels beyond the `pooled`."""
        return measure_detail(self._finest, pooled, reach or DETAIL.reach, shard, shards)

    def with_detail(self, pooled: FieldEstimate, shards: Sequence[Detail]) -> FieldEstimate:
        """The final field."""
        return self._beyond_fit(with_detail(self._finest, pooled, shards))

    def check(self, reach: float | None, brief: bool = False) -> FieldEstimate:
        """A quick field, by which the polynomial is judged. One pooled step suffices where it confirms the model.

        A `brief` check ends after that step if it finds the ground rigid, and so looks for no motion in small cells.
        """
        step, survey = check_pass(self.area), self.surveyed()
        if step.factor > 2:  # reading so large a pair again would cost more than the rounds' own matches leave to gain
            return survey
        estimate = after_passes(self._pair, survey, [step])
        if brief and estimate.field.rigid:
            return _confirmed_by_both(estimate, survey)
        # Ground that the survey missed, or followed only roughly, may still match in finer cells.
        confirmed = min(survey.confirmed_share, estimate.confirmed_share) >= FIELD.well_confirmed
        if step.factor == 1 and (self._vague or not confirmed):
            estimate = after_passes(self._pair, survey, list(dict.fromkeys(field_passes(self.area))))  # each once
        elif not estimate.field.rigid and (estimate.field.lines.any() or not survey.field.displacement.any()):
            estimate = after_passes(self._pair, estimate, [step])
        pooled, overlay = _confirmed_by_both(estimate, survey), self._overlay(step)
        detail = measure_detail(overlay, pooled, reach or DETAIL.reach)
        return self._beyond_fit(with_detail(overlay, pooled, [detail]))

    def _beyond_fit(self, estimate: FieldEstimate) -> FieldEstimate:
        """Without the variance that the polynomial's own covers. The field measures that error again."""
        nodes = lattice(self.images[1].shape, 5) / 2 + np.array(self.images[1].shape[::-1]) / 4  # the middle half
        design = self.model.design(nodes, self.model.heights(nodes, self.terrain))
        covered = np.float32(prediction_variance(design, self.solution.fit.covariance).mean())
        field = estimate.field
        return replace(estimate, field=replace(field, variance=np.maximum(field.variance - covered, 0)))

    def _settled(self, previous: FieldEstimate | None, number: int) -> bool:
        """Whether a pass would add nothing: it repeats a step that sharp matches need once, or the ground is rigid."""
        passes = field_passes(self.area)
        if previous is None or passes[number - 1].reach:
            return False
        return previous.field.rigid or (passes[number] == passes[number - 1] and not self._vague)

    @property
    def _vague(self) -> bool:
        return self.solution.match_sigma > FIELD.vague_match

    @property
    def _pair(self) -> ImagePair:
        reference, template = (image.pixels for image in self.images)
        return ImagePair(reference, template, self.start.comparison, self.model, self.terrain)

    @property
    def _finest(self) -> Overlay:
        return Overlay.at(self._pair, factor_for(self.area, DETAIL.largest_area))

    def _overlay(self, step: Pass) -> Overlay:
        return Overlay.at(self._pair, step.factor)


def _confirmed_by_both(estimate: FieldEstimate, survey: FieldEstimate) -> FieldEstimate:
    """The `estimate`, which is also confirmed wherever the `survey` is."""
    surveyed = survey.field.on_mesh(survey.confirmed, estimate.field.nodes())
    return replace(estimate, confirmed=estimate.confirmed.clip(min=surveyed))
