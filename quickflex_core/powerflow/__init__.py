"""Power flows of our own grid model."""
