"""The engine. It never imports QGIS or Qt; QGIS imports only `job`, `errors` and `text` from it."""
