"""Figures. Each module imports matplotlib, so import them only when a plot is wanted."""
