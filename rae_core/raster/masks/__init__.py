"""Ground to leave out (`exclusion`) or to take as still (`stable_ground`), from rasters or from `polygons`."""
