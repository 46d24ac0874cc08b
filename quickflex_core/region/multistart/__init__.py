"""The search for other local optima."""
