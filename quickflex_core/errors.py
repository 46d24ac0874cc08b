"""The errors that callers are meant to catch."""


class InputError(ValueError):
    """Bad input. The message names the file, the element and the cause."""


class SolveError(RuntimeError):
    """A solve failed from every start that was tried."""


class InfeasibleError(SolveError):
    """The grid has no operating point within its limits. The message says which conflict."""
