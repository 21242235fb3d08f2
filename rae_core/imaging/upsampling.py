"""The true pixel size of a band that was upsampled from a coarser grid.

Softness proves nothing: a blurred image still has its own samples. Upsampling is told by the old grid.
"""

import numpy as np

LEAST_FACTOR = 1.4  # under this, the old grid is too fine to capture a match
_FEWEST_RUNS = 200
_FEWEST_PATCHES = 3
# Least coherence, and its least rise over the frequencies around. A fainter peak must show along both axes.
_CLEAR, _FAINT = (0.7, 0.2), (0.5, 0.12)
_FEWEST_SAMPLES = 6  # of the old grid across a patch


def upsampling_factor(patches: np.ndarray) -> tuple[float, float]:
    """(cols, rows) of the file per true pixel, from patches (n, side, side) with NaN for invalid pixels."""
    (across, faint_across), (down, faint_down) = (_periods(each) for each in (patches, patches.swapaxes(1, 2)))
    if faint_across and faint_down and abs(faint_across / faint_down - 1) < 0.03:
        across, down = across or faint_across, down or faint_down
    return _rounded(across or 1.0), _rounded(down or 1.0)


def is_very_smooth(patches: np.ndarray) -> bool:
    """Whether steps grow nearly in proportion to the lag, from 2 pixels to 8."""
    near, far = (np.abs(patches[:, lag:] - patches[:, :-lag])[:, : patches.shape[1] - 8] for lag in (2, 8))
    valid = np.isfinite(near + far)
    return bool(far[valid].sum() > 3.5 * near[valid].sum())


def _rounded(factor: float) -> float:
    half = round(2 * factor) / 2
    return 1.0 if factor < LEAST_FACTOR else half if abs(half / factor - 1) < 0.03 else round(factor, 2)


def _periods(patches: np.ndarray) -> list[float | None]:
    """Along rows: the period that shows clearly, and that which shows at least faintly."""
    repeated = _repeated(patches)
    if repeated:
        return [repeated] * 2
    return [period if period and _smooth_within(patches, period) else None for period in _interpolated(patches)]


def _smooth_within(patches: np.ndarray, period: float) -> bool:
    """Whether rows lack detail finer than a period. A grid of streets has one phase too, but sharp edges.

    Second differences of the ground grow more slowly than their lag, and those of an interpolation faster.
    """
    if period < 3:
        return True
    lags, sizes = (round(period / 3), round(period)), []
    for lag in lags:
        sizes.append(
            np.nanmean(np.abs(patches[..., 2 * lag :] - 2 * patches[..., lag:-lag] + patches[..., : -2 * lag]))
        )
    return bool(sizes[1] * lags[0] > sizes[0] * lags[1])


def _repeated(patches: np.ndarray) -> float | None:
    """The length of the runs of equal pixels along rows, if hardly any is shorter than the usual ones.

    Rounding and flat ground also make runs, but then the shortest are the commonest.
    """
    steps = np.diff(patches, axis=2).reshape(-1, patches.shape[2] - 1)
    if np.count_nonzero(steps == 0) < 0.1 * np.count_nonzero(np.isfinite(steps)):  # any such runs give twice that
        return None
    rows, cols = np.nonzero(steps != 0)
    valid = np.isfinite(steps[rows, cols])
    lengths = np.diff(cols)[(np.diff(rows) == 0) & valid[1:] & valid[:-1]]
    if len(lengths) < _FEWEST_RUNS:
        return None
    counts = np.bincount(lengths, minlength=patches.shape[2] + 2)
    short = int(np.argmax(counts[:-1] + counts[1:] + 1e-3 * counts[:-1]))
    usual = counts[short] + counts[short + 1]
    # With runs of one and two, chance repeats are told from a factor under two by the runs of three.
    stray = counts[:short].sum() if short > 1 else 2 * counts[3]
    factor = short + counts[short + 1] / usual
    if short == 1:
        return float(factor) if factor >= LEAST_FACTOR and stray < 0.3 * usual else None
    return float(factor) if stray < 0.25 * usual and usual > 0.3 * len(lengths) else None


def _interpolated(patches: np.ndarray) -> list[float | None]:
    """The clear and the faint period of the grid between whose samples the rows were interpolated.

    The spectrum of samples f apart is symmetric about k = 1/2f, whatever kernel joins them. So at that
    frequency the Fourier coefficients X of all rows have one phase, up to sign: |Σ X²| / Σ |X|² is 1.
    The sum is taken along the best ramp of phase, since the old grid may be slightly turned.
    """
    from scipy import fft

    side = patches.shape[2]
    # The difference across rows takes out stripes and straight edges, which also have one phase.
    pairs = patches[:, :-1:2] + patches[:, 1::2]
    detail = np.diff(pairs[:, 2:] - pairs[:, :-2], axis=2)
    detail = np.nan_to_num(detail[np.isfinite(detail).mean(axis=(1, 2)) > 0.7], posinf=0, neginf=0)
    detail = detail[detail.any(axis=(1, 2))]
    if len(detail) < _FEWEST_PATCHES or side < 4 * _FEWEST_SAMPLES:
        return [None, None]
    detail = detail / np.abs(detail).max(axis=(1, 2), keepdims=True)
    length = 4 * side
    first, last = 2 * _FEWEST_SAMPLES, int(length / 2 / LEAST_FACTOR) + 2
    window = np.hanning(side + 1)[1:-1].astype(np.float32)
    spectra = fft.rfft(detail * window, length, axis=2)[..., first:last].swapaxes(1, 2)
    size = np.abs(spectra)
    squares = spectra**2 / np.maximum(size, 1e-20)  # weighted by |X|, so that no few rows decide
    coherence = np.median(np.abs(fft.fft(squares, side)).max(axis=2) / np.maximum(size.sum(axis=2), 1e-20), axis=0)
    before, middle, after = coherence[:-2], coherence[1:-1], coherence[2:]
    around = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(middle, 8, "reflect"), 17), axis=1)

    def period(least: float, rise: float) -> float | None:
        peaks = np.flatnonzero((middle > least) & (middle > around + rise) & (middle > before) & (middle >= after))
        if not len(peaks):
            return None
        n = peaks[0]  # the later ones are its multiples
        vertex = (after[n] - before[n]) / (2 * (2 * middle[n] - before[n] - after[n]))
        return float(length / 2 / (first + 1 + n + vertex))

    return [period(*_CLEAR), period(*_FAINT)]
