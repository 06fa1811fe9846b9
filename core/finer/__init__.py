"""Known values for a part of the area: they first test the map and scale its limits, and then improve it."""
