"""A result as arrays: warped images, maps and tie points, for NumPy, xarray and dask."""
