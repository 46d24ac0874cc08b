"""The error that ends a run through no fault of its input."""


class RunError(RuntimeError):
    """An agent died or the results could not be written. The finished intervals are kept."""
