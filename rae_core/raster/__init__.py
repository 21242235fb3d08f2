"""Files and coordinate systems. No other package imports rasterio.

`stores` opens what a name points to. `bands`, `georeference` and `vendors` read what a file states, and `read`
joins that into a `Source` and gives its pixels. `grids` chooses the ground to work on, `masks` the ground to leave
out, and `write` makes every output.
"""
