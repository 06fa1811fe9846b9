"""Mapping work over tiles: progress, scratch space, the pool of workers, checkpoints."""
