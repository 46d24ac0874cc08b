"""The search for whole positions and for convex pieces. It knows of no grid and no solver."""
