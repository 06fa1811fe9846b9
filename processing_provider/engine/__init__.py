"""Finding, installing and running the engine, which is always another process.

Only ``settings`` imports QGIS, so that the rest can be tested under a Windows Python that has none.
"""
