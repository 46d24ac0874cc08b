"""Tells a TSO's user which DSOs it expects, and which it hears."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from logging import WARNING

from quickflex_agents.errors import RunError
from quickflex_agents.wire import Subscriber
from quickflex_agents.wire.logs import log
from quickflex_core.base.names import listing
from quickflex_core.errors import InfeasibleError

SILENCE_SECONDS = 10.0


class RollCall:
    """Warns once of each state of affairs in which an expected DSO has not been heard.

    `statuses` has those that each DSO's regions have had, to be saved and handed back.
    """

    def __init__(
        self,
        subscriber: Subscriber,
        expected: Sequence[str],
        statuses: Mapping[str, list[str]] | None = None,
    ) -> None:
        self.statuses = dict(statuses or {})
        self._subscriber, self._expected = subscriber, list(expected)
        self._warn_at = time.monotonic() + SILENCE_SECONDS
        self._told: set[str] | None = None

    @property
    def heard(self) -> list[str]:
        """Every name that a heartbeat has brought."""
        return sorted([*self._subscriber.dsos, *self._subscriber.other_dsos])

    def check(self) -> None:
        """Another name is reported at once, and silence after a while."""
        others = set(self._subscriber.other_dsos)
        if set(self._expected) <= set(self._subscriber.dsos) or others == self._told:
            return
        if others:
            hint = "a DSO's name must be the same in both scenarios, with its letter case"
            log(WARNING, "names_differ", expected=self._expected, heard=self.heard, hint=hint)
        elif time.monotonic() > self._warn_at:
            hint = "check --connect, and that each DSO is running"
            log(WARNING, "nothing_heard", expected=self._expected, heard=self.heard, hint=hint)
        else:
            return
        self._told = others

    def count(self, statuses: Mapping[str, str | None]) -> None:
        """Take the status of each DSO's region in one interval, if it is known."""
        for name, status in statuses.items():
            if status:
                self.statuses[name] = sorted({*self.statuses.get(name, ()), status})

    def conclude(self) -> None:
        """Raise an error if the results mean nothing for want of a DSO."""
        heard = sorted({*self.heard, *self.statuses})
        if absent := [name for name in self._expected if name not in heard]:
            raise RunError(
                f"never heard from DSO {_quoted(absent)}. Expected {_quoted(self._expected)}, and "
                f"heard {_quoted(heard) or 'nobody'}: check --connect, and each name's letter case"
            )
        if stuck := [name for name, found in self.statuses.items() if found == ["infeasible"]]:
            raise InfeasibleError(
                f"DSO {_quoted(stuck)} had no operating point in any interval, so the costs mean "
                "nothing. Its own log has the cause."
            )


def _quoted(names: Sequence[str]) -> str:
    return listing([repr(name) for name in names], 20) if names else ""
