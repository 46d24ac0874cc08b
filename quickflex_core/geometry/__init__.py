"""Polygons in the PQ plane. Nothing here knows of a grid."""
