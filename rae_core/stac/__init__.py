"""Reading SpatioTemporal Asset Catalog (STAC) documents as inputs."""
