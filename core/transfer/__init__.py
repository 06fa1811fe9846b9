"""Values from polygons to other polygons or to points, by exact overlay and without a grid."""
