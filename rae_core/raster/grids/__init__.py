"""The grids on which a pair is compared.

`working_grids` chooses them, `grid_mapping` maps them to a file's pixels, and `warp` resamples through any mapping.
"""
