"""Every raster that is written. All pixels go through `geotiff`.

`export` resamples a user's raster, and `vrt` and `rpc_files` correct it without resampling.
"""
