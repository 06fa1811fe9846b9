"""Finescale in the Processing framework. Nothing here may import the engine's packages."""
