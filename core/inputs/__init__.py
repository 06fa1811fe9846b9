"""Files to arrays and shapes: rasters, features, numbers and CRSs."""
