"""Multi-start maximisation of Mattes' mutual information."""

import contextlib
import math
from typing import Any

import numpy as np
import SimpleITK

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice

itk: Any = SimpleITK
_STEP = 2.5  # pixels between starts, as in the paper
_CLIMBS = 4
_SURVEY_SAMPLES, _CLIMB_SAMPLES = 4000, 60_000


def mutual_information(reference: np.ndarray, template: np.ndarray, max_shift: float) -> affine.AffineCoefficients:
    """The affine from template to reference, for images on one grid.

    Every start within `max_shift` is scored, and gradient descent climbs from the best few peaks.
    """
    fixed, moving = _image(reference), _image(template)
    share = 1 / max(int(np.isfinite(reference).sum()), 1)
    survey, count = _method(fixed, moving, _SURVEY_SAMPLES * share), math.ceil(max_shift / _STEP)
    survey.SetOptimizerAsExhaustive([count, count], _STEP)
    survey.SetInitialTransform(itk.TranslationTransform(2))
    scores: list[tuple[float, tuple[float, float]]] = []
    survey.AddCommand(
        itk.sitkIterationEvent,
        lambda: scores.append((survey.GetMetricValue(), survey.GetOptimizerPosition())),
    )
    with contextlib.suppress(RuntimeError):  # a start at which the images no longer overlap
        survey.Execute(fixed[0], moving[0])
    starts: list[tuple[float, float]] = []
    for _, start in sorted(scores):
        if len(starts) < _CLIMBS and all(math.dist(start, other) > 3 * _STEP for other in starts):
            starts.append(start)

    climbs = [(math.inf, itk.AffineTransform(2))]
    for start in starts:
        transform = itk.AffineTransform(2)
        transform.SetCenter([side / 2 for side in reference.shape[::-1]])
        transform.SetTranslation(start)
        method = _method(fixed, moving, _CLIMB_SAMPLES * share)
        method.SetOptimizerAsRegularStepGradientDescent(
            2.0, 0.005, 150, relaxationFactor=0.7, gradientMagnitudeTolerance=1e-9
        )
        method.SetOptimizerScalesFromPhysicalShift()
        method.SetInitialTransform(transform, inPlace=True)
        with contextlib.suppress(RuntimeError):
            method.Execute(fixed[0], moving[0])
            climbs.append((method.GetMetricValue(), transform))
    best, corners = (
        min(climbs, key=lambda climb: climb[0])[1],
        lattice((reference.shape[0], reference.shape[1]), 2),
    )
    return affine.fit(np.array([best.TransformPoint(corner) for corner in corners.tolist()]), corners)


def _image(pixels: np.ndarray) -> tuple[Any, Any]:
    """The image, clipped so that outliers do not use up the histogram, and its mask."""
    valid = np.isfinite(pixels)
    low, middle, high = np.percentile(pixels[valid], [1, 50, 99])
    values = np.clip(np.where(valid, pixels, middle), low, high).astype(np.float32)
    image, mask = itk.GetImageFromArray(values), itk.GetImageFromArray(valid.astype(np.uint8))
    for each in (image, mask):
        each.SetOrigin((0.5, 0.5))
    return image, mask


def _method(fixed: tuple[Any, Any], moving: tuple[Any, Any], share: float) -> Any:
    method = itk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(32)
    method.SetMetricFixedMask(fixed[1])
    method.SetMetricMovingMask(moving[1])
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(min(share, 1.0), seed=1)
    method.SetMetricUseFixedImageGradientFilter(False)
    method.SetInterpolator(itk.sitkLinear)
    return method
