"""One interface to the rivals."""

from dataclasses import dataclass

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry import affine

BASELINES = {
    "improved_sift": "Improved SIFT",
    "llt": "LLT",
    "llt_improved_sift": "LLT + improved SIFT",
    "mutual_information": "Mutual information",
}


@dataclass(frozen=True)
class RivalResult:
    """The affine from template to reference, if any, and the matches (n, 2) that it rests on, if any."""

    transform: affine.AffineCoefficients | None
    template: np.ndarray | None = None
    reference: np.ndarray | None = None


def require_baselines() -> None:
    from importlib.util import find_spec

    if not (find_spec("cv2") and find_spec("SimpleITK")):
        raise InputError("The rivals need OpenCV and SimpleITK. In the checkout, run: pip install '.[compare]'")


def run_baseline(
    name: str, reference: np.ndarray, template: np.ndarray, max_shift: float, quick: bool = False
) -> RivalResult:
    """For images on one grid, with NaN where invalid. Each rival knows the search zone, as RAE does.

    "sift" is plain SIFT with RANSAC. `quick` leaves out the attempt with inverted contrast.
    """
    if not (np.isfinite(reference).any() and np.isfinite(template).any()):
        return RivalResult(None)
    if name == "mutual_information":
        from rae_core.experiments.baselines.mutual_information import mutual_information

        return RivalResult(mutual_information(reference, template, max_shift))
    from rae_core.experiments.baselines.llt import llt_inliers
    from rae_core.experiments.baselines.sift import ransac_inliers, sift_matches

    attempts = []
    for inverted in (False,) if quick else (False, True):  # contrast often flips between modalities
        points, targets = sift_matches(reference, template, max_shift, improved="improved" in name, inverted=inverted)
        kept = llt_inliers(points, targets, max_shift) if name.startswith("llt") else ransac_inliers(points, targets)
        points, targets = points[kept], targets[kept]
        transform = affine.fit(points, targets) if affine.spans_plane(points) else None
        support = np.sum(np.linalg.norm(affine.apply(transform, points) - targets, axis=1) < 3) if transform else -1
        attempts.append((support, RivalResult(transform, points, targets)))
    return max(attempts, key=lambda attempt: attempt[0])[1]
