"""A reader for each grid format. `grid.load.load_grid` picks among them."""
