"""Zones, grid and covariates as tiles of pieces."""
