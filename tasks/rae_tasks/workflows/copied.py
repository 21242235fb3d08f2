"""The attempt at a pair without the ground on which one image is a copy of the other."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rae_core.products.review import REVIEW, Outcome
from rae_core.raster.masks.copies import Copies, find_copies_between, share_of
from rae_core.raster.masks.exclusion import Mask, open_mask
from rae_core.stages.accuracy.record import Verification
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import ROLES


@dataclass(frozen=True)
class CopiedGround:
    """The `copies` are in the image of this `role`, and make up this `share` of the overlap."""

    role: str
    copies: Copies
    share: float

    @classmethod
    def of(cls, job: Job, outcome: Outcome) -> "CopiedGround | None":
        """None if there is little of it, or if it is all the ground, as when a file is registered to itself."""
        are_dems = all(band.kind == "dem" for band in outcome.bands)
        if outcome.registered and not are_dems and _best_correlation(outcome) < REVIEW.identical:
            return None
        reference, template = (
            replace(job.image(role).source, band=band.findings.bands[0])
            for role, band in zip(ROLES, outcome.bands, strict=True)
        )
        copies, share = find_copies_between(reference, template, resampled=are_dems)
        role = "template" if copies.image is template else "reference"
        if share and (mask := job.image(role).mask):
            with open_mask(mask) as left_out:
                share = share_of(copies, left_out)
        return cls(role, copies, share) if REVIEW.least_copy < share < 1 - REVIEW.least_copy else None

    def left_out(self, job: Job) -> Job:
        """The job without it."""
        image = job.image(self.role)
        mask = replace(image.mask or Mask((), image.source.georeference), copies=self.copies)
        images: dict[str, Any] = {self.role: replace(image, mask=mask)}
        warning = f"{self._found} A copy is no evidence, so that ground was left out."
        return replace(job, **images, warnings=[*job.warnings, warning], wider=job.wider and self.left_out(job.wider))

    def kept(self, job: Job) -> Job:
        """The job as it is, with a warning."""
        warning = (
            f"{self._found} The rest gives no independent position, so the result may rest on the copy. If that is a "
            f"fill, leave it out with --{self.role}-mask."
        )
        return replace(job, warnings=[*job.warnings, warning])

    def is_fill(self, job: Job, rest: Outcome, verification: Verification | None) -> bool:
        """Whether to believe the attempt at the `rest`.

        An edited copy of a whole image is no fill, and its unchanged part is the datum. There the rest is a copy
        too, though moved, or has been painted over; so it counts only if it is most of the ground, and rigid,
        and no motion is to be measured.
        """
        if not rest.registered:
            return self.share < 0.5 and not job.stable
        displaced = verification.displaced if verification else 0.0
        is_rigid = displaced < REVIEW.rigid and job.settings.accuracy.model != "field"
        return _best_correlation(rest) < REVIEW.identical or (self.share < 0.5 and is_rigid)

    @property
    def _found(self) -> str:
        return (
            f"{self.copies.image.name}: about {self.share:.0%} of the overlap is a copy of "
            f"{self.copies.original.name}, as where gaps were filled from it."
        )


def _best_correlation(outcome: Outcome) -> float:
    """That of the best few matches."""
    return float(np.quantile(np.abs(outcome.estimate.matches.correlation), 0.95))
