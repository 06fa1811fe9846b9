"""Open global layers, fetched for an area and joined into one local raster each."""
