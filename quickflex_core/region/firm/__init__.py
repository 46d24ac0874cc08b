"""The part of the hull that the grid can deliver."""
