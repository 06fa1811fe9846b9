"""Scores of a map against a truth."""
