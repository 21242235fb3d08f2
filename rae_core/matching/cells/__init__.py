"""Matching cells of 8 pixels between any two kinds of image: `search.CellSearch`, then `gauss_newton.GaussNewton`."""
