"""Layers cross to the engine and back as files."""
