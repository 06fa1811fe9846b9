"""Finding, installing and running the engine, which is always another process."""
