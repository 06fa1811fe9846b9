"""Zones, grid and covariates, aligned and ready to be read tile by tile."""
