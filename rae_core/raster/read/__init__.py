"""A user's raster: `source` describes it from its headers, and `pixels` and `heights` read its values."""
