"""Writes a run's result folder as the run goes. docs/results.md describes the files."""
