"""The 8 × 8 blocks of JPEG. Two images that share them match where their blocks coincide."""

import numpy as np

from rae_core.util.shared_state import ignoring_warnings

# Blockiness, and the decimation under which a simulated shift of 1.4 pixels came out within its sigma.
_DECIMATIONS = ((12.0, 4.0), (4.5, 3.0), (2.5, 2.0))


def block_decimation(patches: np.ndarray) -> float:
    """The factor by which an image must be decimated to hide its blocks, from patches (n, side, side).

    Blockiness is the mean third difference across the borders of blocks, over that in their middle.
    """
    with ignoring_warnings(RuntimeWarning):  # some patches are empty
        blockiness = np.min([_blockiness(each) for each in (patches, patches.swapaxes(1, 2))])
    return next((factor for least, factor in _DECIMATIONS if blockiness > least), 1.0)


def _blockiness(patches: np.ndarray) -> float:
    steps = np.abs(np.diff(patches, 3, axis=2))
    count = steps.shape[2] // 8
    by_phase = np.nanmean(steps[..., : 8 * count].reshape(len(steps), steps.shape[1], count, 8), axis=(1, 2))
    return float(np.nanmedian(np.max(by_phase / np.roll(by_phase, 4, axis=1), axis=1)))
