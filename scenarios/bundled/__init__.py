"""The scenarios that run by name, and their data."""
