"""Fitting a field to the measurements of a pass.

`update.fit_cells` krigs cells of 8 pixels, with line `jitter` and around the pieces of a `mosaic`.
`detail.fit_detail` adds the cells of 2 pixels.
"""
