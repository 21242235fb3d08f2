"""Where a file says that its pixels are.

`placing` reads a `Georeference` from a dataset: a geotransform, GCPs, an `rpc` model, CF `coordinates` or
`geolocation` arrays. `crs` names and converts coordinate systems.
"""
