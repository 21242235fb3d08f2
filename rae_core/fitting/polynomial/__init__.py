"""Fitting a polynomial to matches with outliers.

`calibrated.solve_calibrated` is the default estimator, built on the `mixture` and on spatial `blocks`.
`a_contrario` tests a model against chance, and `pieces` finds ground that has slipped in two rigid parts.
"""
