"""Rasters, tables, model files and the report."""
