"""The name, units and axes of every dataset in the stage files. A point is always (col, row)."""

FORMAT = "luigi-rae stage"
FORMAT_VERSION = 1
PIXELS = "pixels"
STAGES = ("relief", "stable", "noise", "coarse", "search", "crlb", "em", "field", "accuracy", "heights")
CACHED = (*STAGES, "survey")  # the folders of a cache

_PIXEL = "reference working pixel"
_CELLS = "row, col of cells across the template's working grid"
_EQUATIONS = "A in pixel^-2 and b in pixel^-1, of the decimated template"
DATASETS = {
    PIXELS: ("those of the band, radar linear; NaN is invalid", "row, col"),
    "coverage": ("valid share of a cell of 8 x 8 pixels, 0 to 255", "row, col"),
    "valid": ("true or false", "row, col of cells across the working grid"),
    "thumbnail": ("those of the band, radar as its logarithm; NaN is invalid", "row, col, every `factor` pixels"),
    "keypoints": ("pixel of the decimated working image", "keypoint, (col, row)"),
    "descriptors": ("400 times RootSIFT's", "keypoint, component"),
    "coefficients": ("those of the mapping's output", "term, output"),
    "offsets": ("degree, degree, metre, pixel, pixel", "(lon, lat, height, col, row)"),
    "scales": ("degree, degree, metre, pixel, pixel", "(lon, lat, height, col, row)"),
    "residuals": ("those of the CRS", "row, col of nodes across the file, (x, y)"),
    "fragment": ("number", "match"),
    "template": ("template working pixel", "match, (col, row)"),
    "reference": (_PIXEL, "match, (col, row)"),
    "height": ("metre", "match"),
    "correlation": ("1", "match"),
    "zone": (_PIXEL, "match"),
    "elongation": ("1", "match"),
    "patches": ("those of the rendered images", "match, (reference, template), row, col"),
    "bound": (_PIXEL, "match"),
    "sigma": (_PIXEL, "match"),
    "sigma_reference": ("those of the rendered reference", "match"),
    "sigma_template": ("those of the rendered template", "match"),
    "hurst": ("1", "match"),
    "covariance": (f"{_PIXEL}^2; metre^2 for heights", "term, term"),
    "probability": ("1", "match"),
    "inlier": ("true or false", "match"),
    "weight": (f"{_PIXEL}^-2", "match"),
    "widening": (_PIXEL, "row, col of nodes across the template's working grid"),
    "displacement": (_PIXEL, f"{_CELLS}, (col, row)"),
    "variance": (f"{_PIXEL}^2", _CELLS),
    "evidence": (f"{_PIXEL}^2, {_PIXEL}^2, 1, 1", f"(variance, bound, matched, followed), {_CELLS}"),
    "layers": (f"{_PIXEL}^2", f"term of `names`, {_CELLS}"),
    "lines": (_PIXEL, "row of the template's working grid, (col, row)"),
    "information": (f"{_PIXEL}^-2", _CELLS),
    "overlap": ("share of a cell", _CELLS),
    "confirmed": ("1", _CELLS),
    "aperture": ("1", _CELLS),
    "pieces": ("number", _CELLS),
    "seams": (f"{_PIXEL}^2", _CELLS),
    "cells": (_EQUATIONS, f"(A_xx, A_xy, A_yy, b_x, b_y), {_CELLS}"),
    "strips": (_EQUATIONS, "(A_xx, A_xy, A_yy, b_x, b_y), row of pixels, strip of 8 cells"),
    "samples": (f"{_PIXEL} twice, metre three times, 1", "point, (col, row, height, before, after, used)"),
    "sigma_map": ("reference file pixel; NaN outside the overlap", "row, col, every `step` working pixels"),
}
