"""Files and coordinate systems. No other package imports rasterio."""
