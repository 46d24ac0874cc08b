"""The model of a grid, its topology and conditions, and the changes that a user may ask for."""
