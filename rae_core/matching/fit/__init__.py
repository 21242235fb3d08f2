"""Fitting a polynomial to matches with outliers, and testing it against chance."""
