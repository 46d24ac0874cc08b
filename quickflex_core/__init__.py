"""Flexibility regions of distribution grids: the mathematics, usable alone in a notebook."""
