"""The constants of matching cells of 8 pixels. They enter the digests of the stages that use them.

A z-score is one cell's correlation over its spread by chance. A lag is a pixel of the level that is searched.
"""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged, RealPairs, Simulated


class _Constants(NamedTuple):
    # features.py
    radar_blur: RealPairs[float] = 0.8  # the least, against speckle

    # search.py
    near_lags: Judged[int] = 8  # searched first; a multiple of 4
    least_overlap: Judged[float] = 0.25  # share of a cell that both images must cover
    plain_score: Judged[float] = 2.0  # mean z-score around a cell, from which it is not searched further
    search_blur: Judged[float] = 0.7
    softening: Judged[float] = 0.3  # of the median amplitude, added to each, so that faint ground stays faint
    step_penalty: RealPairs[float] = 0.8  # z-score, for a change of one lag between cells
    jump_penalty: RealPairs[float] = 8.0  # for any larger change
    largest_score: Judged[float] = 3.0  # that one cell adds to the support of its neighbours
    same_peak: Judged[float] = 3.0  # lags within which two cells agree, and two peaks are one
    support_radius: Judged[int] = 5  # cells, over which a lag is tested
    supporting_scores: RealPairs[tuple[float, float]] = (3.2, 5.2)  # of that test, from chance to confirmed
    ridge_shares: RealPairs[tuple[float, float]] = (0.66, 0.82)  # of that score beside the lag, from a peak to a ridge
    smallest_gap: Judged[int] = 24  # unconfirmed cells that vote together for a lag
    gap_chance: Judged[float] = 1e-3  # that unrelated ground gives their sum so high a peak at any lag
    gap_lead: Simulated[float] = 0.7  # z-score over any other peak, as in a scene that repeats
    vote_bonus: Judged[float] = 1.5  # z-score that each of those cells then gains at that lag
    search_error: Judged[float] = 0.5  # lags

    # screen.py
    screened_gain: Simulated[float] = 1.0  # mean z-score over chance, from which motion counts even if unchecked

    # gauss_newton.py
    signed_weight: RealPairs[float] = 0.3  # signed features see lighting as a shift, so their squares count more
    slope: RealPairs[float] = 1.4  # how much steeper the correlation is than central differences make it
    correlation_width: Judged[float] = 1.6  # cells, of the Gaussian over which the local correlation is measured
    correlation_error: Derived[float] = 0.02  # its standard error
    confirming_errors: Judged[tuple[float, float]] = (2.5, 4.5)  # that correlation, from unconfirmed to confirmed
    least_noise: Judged[float] = 0.02  # added to 1 − k², so that identical images keep a finite weight


CELLS = _Constants()
