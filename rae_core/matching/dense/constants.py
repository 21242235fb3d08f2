"""The constants of the pooled field. They enter the digests of the stages that use it.

A z-score is one cell's correlation over its spread by chance. A lag is a pixel of the level that is searched.
A pass of smoothing is one filter (1, 2, 1) / 4 along both axes of the cells.
"""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged, RealPairs, Simulated


class _Constants(NamedTuple):
    # passes.py
    reach: Judged[int] = 64  # working pixels that the first search covers, at least
    widest_lags: Judged[int] = 32
    top_area: Judged[int] = 300**2  # pixels of the first level
    survey_area: Judged[int] = 600**2  # of the finest level that every pair is searched at
    check_area: Judged[int] = 1450**2  # of the level at which the polynomial is checked
    finest_area: Judged[int] = 16384**2  # of a field's finest level, whose cells must fit in memory
    refining_lags: Judged[tuple[int, int]] = (12, 4)  # of the field's first search, and of each finer one
    # Of the Gauss-Newton passes. The first must reach a pixel, and is repeated only where weak matches converge slowly.
    blurs: RealPairs[tuple[float, ...]] = (1.0, 1.0, 0.6, 0.0)

    # search.py
    near_lags: Judged[int] = 8  # searched first
    least_overlap: Judged[float] = 0.25  # share of a cell that both images must cover
    plain_score: Judged[float] = 2.0  # mean z-score around a cell, from which it is not searched further
    smallest_group: Derived[int] = 8  # cells that can confirm one another
    mostly_doubtful: Judged[float] = 0.4  # share of the cells, from which all are searched further
    search_blur: Judged[float] = 0.7
    softening: Judged[float] = 0.3  # of the median spread of the scores, so that faint cells stay faint
    step_penalty: RealPairs[float] = 0.8  # z-score, for a change of one lag between cells
    jump_penalty: RealPairs[float] = 8.0  # for any larger change
    stay_penalty: Judged[float] = 0.15  # for a lag far from the present field, which decides where nothing matches
    loudest: Judged[float] = 3.0  # the most z-score that one cell adds to the support of its neighbours
    agreement: Judged[tuple[float, float]] = (1.5, 0.5)  # lags within which cells agree, and more for each cell apart
    smallest_gap: Judged[int] = 24  # unconfirmed cells that vote together for a lag
    gap_chance: Judged[float] = 1e-3  # that unrelated ground gives their sum so high a peak at any lag
    gap_lead: Simulated[float] = 0.7  # z-score over any other peak, as in a scene that repeats
    same_peak: Judged[float] = 3.0  # lags within which two peaks are one
    vote_bonus: Judged[float] = 1.5  # z-score that each of those cells then gains at that lag
    support_cells: Judged[int] = 4  # each way, over which a lag is tested
    chance_support: RealPairs[float] = 3.2  # z-score of that test, which unrelated ground seldom exceeds
    sure_support: Judged[float] = 2.0  # more than that confirms a cell in full
    spot_share: Judged[float] = 0.6  # of the typical score; a cell whose surroundings lie well below is unconfirmed
    spot_margins: Judged[tuple[float, float]] = (-0.75, -0.25)  # z-scores below it, from unconfirmed to confirmed
    search_error: Judged[float] = 0.5  # lags

    # gauss_newton.py
    radar_blur: RealPairs[float] = 0.8  # the least, against speckle
    signed_weight: RealPairs[float] = 0.3  # signed features see lighting as a shift, so their squares count more
    slope: RealPairs[float] = 1.4  # how much steeper the correlation is than central differences make it
    gain_passes: Judged[int] = 5  # of smoothing, over which the local correlation is measured
    gain_error: Derived[float] = 0.02  # the standard error of that correlation
    confirming_errors: Judged[tuple[float, float]] = (2.5, 4.5)  # that correlation, from unconfirmed to confirmed
    support_passes: Judged[int] = 8  # of smoothing, over which confirmed ground vouches for a cell
    support_shares: Judged[tuple[float, float]] = (0.05, 0.05 + 1 / 3)  # of that ground, from no weight to full weight
    least_noise: Judged[float] = 0.02  # added to 1 − k², so that identical images keep a finite weight

    # kriging.py
    iterations: Judged[int] = 8  # of fitting the variances
    steps: Judged[int] = 20  # of conjugate gradients in each
    window: Judged[int] = 3  # passes of smoothing, over which a variance is local
    weakest_share: Judged[float] = 0.3  # of the cells, which are left out when their noise is measured
    pseudo_count: RealPairs[float] = 6.0  # coefficients' worth of pull towards the scene's typical variance
    decay: RealPairs[float] = 0.04  # a level has at least this share of the variance of the next coarser one
    degrees: RealPairs[float] = 8.0  # of Student's t, for a cell's error
    levelling: Judged[float] = 0.7  # px⁻¹: a cell's error counts for at most its inverse
    # False displacement from shadows and change, by level, over a cell's error; and its least, in pixels.
    nuisance: RealPairs[tuple[float, ...]] = (1.5, 2.0, 0.7, 0.3)
    least_nuisance: RealPairs[float] = 0.05
    roughest: Derived[float] = 0.4  # the greatest ratio that is extrapolated: terrain with H = 0.66
    faint_data: Simulated[float] = 0.1  # of the mean weight, under which a place takes on the scene's variance
    steep: Judged[float] = 0.25  # a gradient beyond which a cell's match no longer pins the field

    # lines.py
    line_periods: Judged[tuple[float, ...]] = (6.0, 400.0)  # rows; the cells follow longer ones
    line_windows: Judged[tuple[int, int]] = (5, 61)  # frequencies over which the signal and the noise are averaged
    line_margin: RealPairs[float] = 3.0  # times the noise, for a frequency to count
    faint_row: Judged[float] = 0.15  # of the mean weight: such a row may sway unseen
    line_agreement: RealPairs[float] = 5.0  # what both halves share, over what they do not
    line_significance: RealPairs[float] = 60.0  # the same over the noise of one frequency

    # pieces.py
    piece_share: Judged[float] = 0.04  # of the evidence, in the smallest piece
    mosaic_share: Judged[float] = 0.85  # in all pieces together
    mosaic_score: RealPairs[float] = 1.0  # times the correlation of the smooth field
    ramp_share: RealPairs[float] = 0.55  # of a piece's evidence, that may lie on the way to it
    seam_passes: Judged[int] = 12  # of smoothing, over which a seam may lie if no match says otherwise
    seam_lead: Judged[float] = 1.5  # z-score over the other pieces, from which a cell surely belongs to its own

    # survey.py
    stable_lags: Judged[float] = 0.5  # ground within this of the model is stable
    rigid_share: Judged[float] = 0.93  # of the ground: with so much stable, no other model is sought
    least_stable: Judged[float] = 0.5  # with less, the rounds follow the survey
    better_share: Judged[float] = 1.1  # times the ground that another model must fit to replace the first
    ransac_trials: Judged[int] = 200

    # ../field.py
    well_confirmed: Simulated[float] = 0.8  # share of the overlap; with less, the polynomial gets the field's searches
    vague_match: Simulated[float] = 0.3  # a typical match's error, from which it gets them too

    # estimate.py
    fewest_cells: Judged[int] = 16
    inherited: Judged[float] = 0.05  # of a coarser level's information, which each of its four cells keeps
    least_motion: RealPairs[float] = 0.1  # pixels, on top of a cell's error: the size of false displacement
    kept_sizes: RealPairs[tuple[float, float]] = (1.2, 1.7)  # times that, from a field that is dropped to one kept
    dropped_variance: Simulated[float] = 0.25  # share of the posterior's variance that a dropped field keeps
    dropped_share: Simulated[float] = 0.5  # of its own mean square, which it adds
    doubt: Simulated[float] = 2.5  # times the field's variation nearby, which unconfirmed ground adds
    least_determinant: Judged[float] = 0.2  # of the Jacobian: the field must not fold


FIELD = _Constants()
