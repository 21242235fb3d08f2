"""The products of a patch with an image at every lag: the innermost loop of every search."""

import numpy as np

from rae_core.util.jit import kernel, subroutine
from rae_core.util.lanes import SPARE_ROWS, WIDE, load_padded, multiply_add, spread_wide, store_first

_ROWS = SPARE_ROWS  # eight rows of lags at a time keep the processor busy; with more, AVX2 runs out of registers


@kernel
def zero_filled(features: np.ndarray) -> np.ndarray:
    """Features (channels, rows, cols) with zeros for NaN, and the spare room after them that `slide` reads."""
    values = features.ravel()
    filled = np.empty(len(values) + _ROWS * features.shape[2] + WIDE, np.float32)
    for n in range(len(values)):
        filled[n] = values[n] if values[n] == values[n] else np.float32(0)
    filled[len(values) :] = 0
    return filled[: len(values)].reshape(features.shape)


@subroutine
def slide(
    patches: np.ndarray,
    corner: tuple[int, int],
    size: int,
    image: np.ndarray,
    first: tuple[int, int],
    out: np.ndarray,
) -> None:
    """Fill `out` (lags, lags) with Σ patch · image, the patch's corner lying on the image's pixel `first` + lag.

    The patch is the `size`² pixels of `patches` from `corner`. Places are (row, col). Both arrays are (channels, rows,
    cols), and the image must come from `zero_filled`. Each row of it is loaded once for eight rows of lags.
    """
    (channels, rows, cols), lags = image.shape, len(out)
    for down in range(0, lags, _ROWS):
        for across in range(0, lags, WIDE):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread_wide(0.0)
            for channel in range(channels):
                for col in range(size):
                    at = (channel * rows + first[0] + down) * cols + first[1] + across + col
                    v0, v1 = load_padded(image, at), load_padded(image, at + cols)
                    v2, v3 = load_padded(image, at + 2 * cols), load_padded(image, at + 3 * cols)
                    v4, v5 = load_padded(image, at + 4 * cols), load_padded(image, at + 5 * cols)
                    v6 = load_padded(image, at + 6 * cols)
                    for row in range(size):
                        v7 = load_padded(image, at + (row + 7) * cols)
                        w = spread_wide(patches[channel, np.uintp(corner[0] + row), np.uintp(corner[1] + col)])
                        s0, s1 = multiply_add(w, v0, s0), multiply_add(w, v1, s1)
                        s2, s3 = multiply_add(w, v2, s2), multiply_add(w, v3, s3)
                        s4, s5 = multiply_add(w, v4, s4), multiply_add(w, v5, s5)
                        s6, s7 = multiply_add(w, v6, s6), multiply_add(w, v7, s7)
                        v0, v1, v2, v3, v4, v5, v6 = v1, v2, v3, v4, v5, v6, v7
            sums = s0, s1, s2, s3, s4, s5, s6, s7
            for row in range(min(_ROWS, lags - down)):
                store_first(out, (down + row) * lags + across, sums[row], lags - across)
