"""The grid, shapes on it and their moves between CRSs."""
