"""Says that Numba is compiling our kernels, which would otherwise look like a hang."""

from __future__ import annotations

import logging

from numba.core import event

NOTICE = (
    "Compiling the solver for this machine, which can take a minute. "
    "The result is kept, so later runs start at once."
)


class _Announcer(event.Listener):
    told = False

    def on_start(self, started: event.Event) -> None:
        # pandapower compiles functions of its own in every process.
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("quickflex_core.")
        if is_ours and not self.told:
            self.told = True
            logging.getLogger(__name__).warning(NOTICE)

    def on_end(self, ended: event.Event) -> None:
        pass


def announce_compiling() -> None:
    """Log one warning if a kernel has to be compiled. Loading one from the cache is silent."""
    event.register("numba:compile", _Announcer())
