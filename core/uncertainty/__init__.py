"""How far a cell, a target or any other set of pieces may be from the map."""
