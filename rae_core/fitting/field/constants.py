"""The constants of fitting a field, and of its passes. They enter the digests of the stages that use them."""

from typing import NamedTuple

from rae_core.util.provenance import Judged, RealPairs, Simulated


class _Constants(NamedTuple):
    # update.py
    fewest_cells: Judged[int] = 16
    least_motion: RealPairs[float] = 0.1  # pixels, on top of a cell's error: the size of false displacement
    kept_sizes: RealPairs[tuple[float, float]] = (1.2, 1.7)  # times that, from a field that is suppressed to one kept

    # kriging.py
    iterations: Judged[int] = 8  # of fitting the variances
    steps: Judged[int] = 20  # of conjugate gradients in each
    variance_width: Judged[float] = 1.22  # coefficients, of the Gaussian over which a variance is local
    weakest_share: Judged[float] = 0.3  # of the cells, which are left out when their noise is measured
    pseudo_count: RealPairs[float] = 6.0  # coefficients' worth of pull towards the scene's typical variance
    decay: RealPairs[float] = 0.04  # a level has at least this share of the variance of the next coarser one
    degrees: RealPairs[float] = 8.0  # of Student's t, for a cell's error
    saturation: Judged[float] = 0.7  # px⁻¹: a cell's error counts for at most its inverse
    # False displacement from shadows and change, by level, over a cell's error.
    nuisance: RealPairs[tuple[float, ...]] = (1.5, 2.0, 0.7, 0.3)
    faint_data: Simulated[float] = 0.1  # of the mean weight, under which a place takes on the scene's variance

    # jitter.py
    line_periods: Judged[tuple[float, ...]] = (6.0, 400.0)  # rows; the cells follow longer ones
    line_windows: Judged[tuple[int, int]] = (5, 61)  # frequencies over which the signal and the noise are averaged
    line_margin: RealPairs[float] = 3.0  # times the noise, for a frequency to count
    faint_row: Judged[float] = 0.15  # of the mean weight
    line_agreement: RealPairs[float] = 5.0  # what both halves share, over what they do not
    line_significance: RealPairs[float] = 60.0  # the same over the noise of one frequency

    # mosaic.py
    piece_share: Judged[float] = 0.04  # of the evidence, in the smallest piece
    mosaic_share: Judged[float] = 0.85  # in all pieces together
    ramp_share: RealPairs[float] = 0.55  # of a piece's evidence, that may lie on the way to it
    seam_width: Judged[float] = 2.5  # cells, of the Gaussian over which a seam may lie if no match says otherwise
    seam_lead: Judged[float] = 1.5  # z-score over the other pieces, from which a cell surely belongs to its own

    # detail.py; radii of tents, in cells of 2 pixels
    step_radius: Simulated[int] = 2  # in which a step may run
    stepped_share: Simulated[float] = 0.01  # of the cells around, from which the ground is known to have steps
    near_radius: Simulated[int] = 8  # from which an unmatched cell may take its displacement
    far_radius: Simulated[int] = 64  # over which matched ground is compared with the inside of a gap
    most_ripple: Simulated[float] = 0.065  # pixels that ground which bends may hide in noise

    # passes/levels.py, schedule.py and loop.py
    tile: Judged[int] = 640  # pixels of a level, at most
    reach: Judged[int] = 64  # working pixels that the first search covers, at least
    survey_area: Judged[int] = 600**2  # pixels of the finest level that every pair is searched at
    fine_area: Judged[int] = 5800**2  # of a level whose cells of 2 pixels fit in memory
    blurs: RealPairs[tuple[float, ...]] = (1.0, 0.6, 0.0)  # of the Gauss-Newton passes; the first must reach a pixel

    # passes/check.py
    check_area: Judged[int] = 1450**2  # of an overlap that is checked in one piece
    well_confirmed: Simulated[float] = 0.8  # share of the overlap; with less, the polynomial gets the field's passes
    crop: Judged[int] = 256  # working pixels a side, in a larger overlap
    most_crops: Judged[int] = 8

    # passes/survey.py
    stable_lags: Judged[float] = 0.5  # ground within this of the model is stable
    rigid_share: Judged[float] = 0.93  # of the ground: with so much stable, no other model is sought
    least_stable: Judged[float] = 0.5  # with less, the rounds follow the survey
    better_share: Judged[float] = 1.1  # times the ground that another model must fit to replace the first
    ransac_trials: Judged[int] = 200


FIELD = _Constants()
