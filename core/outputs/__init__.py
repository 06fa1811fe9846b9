"""Rasters, tables, the summary and model files."""
