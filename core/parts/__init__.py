"""Counts that add up to a total, in every cell and in every zone."""
