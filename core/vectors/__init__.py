"""Points, lines and polygons as covariates and weights: read in chunks, and measured exactly in each cell."""
