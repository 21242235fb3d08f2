"""Telling optical, radar and elevation data apart by a sample of their pixels."""

from dataclasses import dataclass

import numpy as np

from rae_core.settings import Modality
from rae_core.util.robust import quantile, row_medians
from rae_core.util.shared_state import ignoring_warnings


@dataclass(frozen=True)
class _Texture:
    """Medians over patches. `growth` is the mean step at a lag of 16 over that at 4, and `reach` at 32 over 16.

    `evenness` is the mean step over its root mean square, 0.8 for a Gaussian. `grain` is the relative step in
    the smoothest patches, and `uniformity` the same in the smoothest blocks over the roughest.
    """

    growth: float
    reach: float
    evenness: float
    grain: float
    uniformity: float

    @classmethod
    def of(cls, patches: np.ndarray) -> "_Texture":
        near, middle, far = (np.nanmean(np.abs(_steps(patches, lag)), axis=1) for lag in (4, 16, 32))
        steps = _steps(patches, 2)
        evenness = np.nanmean(np.abs(steps), axis=1) / np.sqrt(np.nanmean(steps**2, axis=1))
        unit = decibel_unit(patches)
        amplitude = to_amplitude(patches * unit) if unit else patches
        logarithm = np.log(np.where(amplitude > 0, amplitude, np.nan))
        grain = np.nanquantile(row_medians(np.abs(_steps(logarithm, 2))), 0.15)
        count = (patches.shape[1] - 2) // 8
        here, beside = slice(0, 8 * count), slice(2, 8 * count + 2)
        rough = sum(np.abs(logarithm[:, *at] - logarithm[:, here, here]) for at in ((here, beside), (beside, here)))
        blocks = np.reshape(rough, (len(patches), count, 8, count, 8)).mean(axis=(2, 4))
        smoothest, roughest = np.nanquantile(blocks, [0.1, 0.9])
        return cls(
            *map(float, (*np.nanmedian([middle / near, far / middle, evenness], 1), grain, smoothest / roughest))
        )


def judge_modality(
    patches: np.ndarray, hint: Modality | None, picture: bool, spacing: float | None = None
) -> tuple[Modality, Modality | None]:
    """The likeliest kind, and another if that is in doubt, from patches (n, size, size) with NaN for invalid pixels.

    Heights keep diverging with distance. Speckle is a strong relative grain, the same everywhere. The `hint`
    of the file's words decides unless the pixels speak against it. An 8-bit `picture` holds no heights, and
    is stretched already, so that it matters little whether it is radar. `spacing` is that of the patches' pixels in
    metres, if it is known.
    """
    values = patches[np.isfinite(patches)]
    if not len(values):
        return hint or "optical", None
    with ignoring_warnings(RuntimeWarning):  # some patches are empty
        texture = _Texture.of(patches)
    low, high = quantile(values, 0.01), quantile(values, 0.99)
    grainy = texture.growth < 1.6 and texture.grain > 0.11 and texture.uniformity > 0.25
    speckled = grainy and texture.uniformity > (0.38 if texture.grain > 0.27 else 0.55)
    speckled |= texture.growth < 2.1 and decibel_unit(patches) is not None and np.quantile(values, 0.9) < 0
    if picture:
        return "sar" if hint == "sar" or (speckled and hint is None) else "optical", None

    smooth = texture.growth > 2.5 or (texture.growth > 2.1 and texture.reach > 1.3 and texture.evenness > 0.7)
    # Flat land and canopies have the texture of a picture, but not its values.
    level = (low < 30 and high < 500) or high - low < 0.25 * high
    heights = high - low > 2 and high < 9000 and (level or texture.growth > 1.9)
    if hint == "sar" and texture.grain < 0.03 and not speckled:
        return "dem" if smooth else "optical", hint
    if hint:
        return hint, "sar" if speckled and hint != "sar" else "dem" if hint != "dem" and texture.growth > 3 else None
    if smooth:
        # Cloud is as smooth as terrain, but its values are reflectances, or as heights would be cliffs everywhere.
        slope = np.nanmedian(np.abs(_steps(patches, 4))) / (4 * spacing) if spacing else 0.0
        if slope > 1.5 or 0 <= low < high < 1.5:
            return "optical", "dem"
        return "dem", "optical" if texture.growth < 3 or not heights else None
    if speckled:
        return "sar", None
    return "optical", "dem" if heights else "sar" if grainy else None


def decibel_unit(patches: np.ndarray) -> float | None:
    """Decibels per unit of radar values, which integers hold in tenths or less. None for amplitude and power."""
    values = patches[np.isfinite(patches)]
    if not len(values):
        return None
    low, high = quantile(values, 0.1), quantile(values, 0.99)
    return next((unit for unit in (1, 0.1, 0.01, 0.001) if -80 < low * unit < -1 and high * unit < 60), None)


def to_amplitude(decibels: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(decibels, 200) * np.float32(np.log(10) / 20))


def _steps(patches: np.ndarray, lag: int) -> np.ndarray:
    """(n, many): each patch's differences at a lag, along both axes."""
    down, across = patches[:, lag:] - patches[:, :-lag], patches[:, :, lag:] - patches[:, :, :-lag]
    return np.hstack([down.reshape(len(patches), -1), across.reshape(len(patches), -1)]).astype(float)
