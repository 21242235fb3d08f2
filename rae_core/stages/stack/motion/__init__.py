"""Motion through time: each scene's displacement from the fields of all edges, and its rate of change.

`adjust` solves the stack's graph at every cell, by `laplacian`. `trend` fits a line through the dates.
"""
