"""Studies: one scenario over a grid of choices. docs/studies.md describes them."""
