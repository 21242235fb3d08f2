"""The matchers, which measure displacement and fit nothing.

`fragments` finds the paper's putative correspondences. `cells` and `fine` match every cell of the overlap, and each
offers a `measurements.Matcher`. They share `overlay`, `semi_global` and `neighbours`.
"""
