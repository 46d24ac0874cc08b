"""Time series, and the conditions that they give a grid in each interval."""
