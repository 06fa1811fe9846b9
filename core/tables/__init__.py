"""Tables as people save them. Nothing here needs NumPy, so that a dialog gets a table's columns at once."""
