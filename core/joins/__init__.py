"""Matching a table's rows to zones, and saying what is lost. Standard library only: QGIS imports this too."""
