"""The agents as mosaik simulators. docs/mosaik.md describes their models and attributes."""
