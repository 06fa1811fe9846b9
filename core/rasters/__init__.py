"""Writing a raster window by window, as GeoTIFF or NetCDF."""
