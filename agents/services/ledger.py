"""The TSO's rows of intervals.csv, which are completed when a meter reading comes late."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from logging import INFO
from typing import Any, Self

from quickflex_agents.recorder.journal import Journal
from quickflex_agents.recorder.record import DsoRecord, IntervalRecord, Measurement, Offered
from quickflex_agents.recorder.tables import Rows
from quickflex_agents.services.readings import Readings
from quickflex_agents.wire.logs import log
from quickflex_agents.wire.messages import Metered
from quickflex_core.contract.setpoint import Setpoint
from quickflex_core.io.files.dates import iso_time

# The rows that may still change are part of every checkpoint.
OPEN_INTERVALS = 96
OUTAGE = "tso_outage"  # the fallback of an interval that closed while the TSO was not running
_TABLE = "intervals.csv"
# Relative, or in MVA: a dispatch that is repeated after a restart comes at least this near.
_SAME_SETPOINT = 1e-4


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One DSO's interval as the TSO knows it."""

    name: str
    copies: int
    offered: Offered
    setpoint: Setpoint  # as dispatched
    untaken: str  # the fallback if the DSO turns out not to have held that set point
    accepted: bool = False
    reason: str = ""  # of a refusal
    metered: Metered | None = None

    def record(self) -> DsoRecord:
        """The DSO's word counts: its reply may have been lost to a restart of either side."""
        metered, offered = self.metered, self.offered
        if metered is None:
            measured = Measurement(message="no meter reading has come")
        else:
            measured = Measurement.from_values(metered.model_dump(exclude_none=True))
            offered = replace(offered, status=offered.status or metered.status)
        return DsoRecord(
            name=self.name,
            copies=self.copies,
            offered=offered,
            setpoint=self._setpoint_in_force(),
            measured=measured,
        )

    def to_values(self) -> dict[str, Any]:
        """As JSON values."""
        return asdict(self) | {"metered": self.metered and self.metered.model_dump(mode="json")}

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `to_values`."""
        parts: dict[str, Any] = {
            "offered": Offered.from_values(values["offered"]),
            "setpoint": Setpoint.from_values(values["setpoint"]),
            "metered": values["metered"] and Metered.model_validate(values["metered"]),
        }
        return cls(**{**values, **parts})

    def _setpoint_in_force(self) -> Setpoint:
        metered, ours = self.metered, self.setpoint
        if not (metered.had_setpoint if metered else self.accepted):
            is_unheard = ours.fallback in ("stale", "missing", "late")
            if is_unheard and metered and metered.status in ("infeasible", "failed"):
                # With nothing to offer, the DSO did not wait for us.
                return replace(ours, fallback=metered.status)
            if is_unheard and self.untaken == OUTAGE:
                return replace(ours, fallback=OUTAGE)
            return replace(ours, fallback=ours.fallback or self.untaken, message=self.reason)
        if metered is None or metered.p_set_mw is None or metered.q_set_mvar is None:
            return ours
        held = {"p_mw": metered.p_set_mw, "q_mvar": metered.q_set_mvar}
        is_ours = not ours.fallback and all(
            math.isclose(value, getattr(ours, key), rel_tol=_SAME_SETPOINT, abs_tol=_SAME_SETPOINT)
            for key, value in held.items()
        )
        other = Setpoint(message="the DSO held a set point that is not from this dispatch")
        return replace(ours if is_ours else other, p_mw=held["p_mw"], q_mvar=held["q_mvar"])


class Ledger:
    """Writes each row at once, and rewrites the table's end when a reading completes one.

    It keeps the intervals from the first that lacks a reading, and where their rows begin.
    """

    def __init__(self, journal: Journal) -> None:
        saved = (journal.saved or {}).get("ledger", {})
        self._journal = journal
        self._from_byte: int = saved.get("from_byte", 0)
        self._open = {
            datetime.fromisoformat(time): list(map(Entry.from_values, entries))
            for time, entries in saved.get("open", {}).items()
        }
        self._state: Mapping[str, Any] = {}

    def open(self, state: Mapping[str, Any]) -> None:
        """Start writing. A kill may have come in the middle of a rewrite."""
        self._state = state
        self._journal.open(self._whole_state())
        if self._open:
            self._rewrite()

    def add(
        self, time: datetime, entries: Sequence[Entry], rows: Rows, state: Mapping[str, Any]
    ) -> None:
        """Write an interval's rows, and save the service's state after it."""
        if not self._open:
            self._from_byte = self._journal.folder.size(_TABLE)
        if self._open or not all(entry.metered for entry in entries):
            self._open[time] = list(entries)
        self._state = state
        self._journal.commit(self._whole_state(), rows)

    def awaited(self, name: str) -> list[datetime]:
        """The intervals whose row lacks this DSO's reading."""
        return [
            time
            for time, entries in self._open.items()
            if any(entry.name == name and not entry.metered for entry in entries)
        ]

    def complete(self, readings: Readings) -> None:
        """Fill in the readings that have come, and close the intervals that can change no more."""
        has_changed = False
        for time, entries in self._open.items():
            for number, entry in enumerate(entries):
                if not entry.metered and (metered := readings.get(entry.name, time)):
                    entries[number], has_changed = replace(entry, metered=metered), True
                    log(INFO, "row_completed", dso=entry.name, time=iso_time(time))
        if has_changed:
            self._rewrite()
        for time, entries in list(self._open.items()):
            is_final = all(each.metered or readings.is_lost(each.name, time) for each in entries)
            if not is_final and len(self._open) <= OPEN_INTERVALS:
                break
            self._from_byte += len(self._journal.encode(_TABLE, self._rows(time)))
            del self._open[time]

    def _rewrite(self) -> None:
        self._journal.cut(_TABLE, self._from_byte, self._whole_state())
        rows = [row for time in self._open for row in self._rows(time)]
        self._journal.commit(self._whole_state(), {_TABLE: rows})

    def _rows(self, time: datetime) -> list[Any]:
        record = IntervalRecord(time=time, dsos=[entry.record() for entry in self._open[time]])
        return self._journal.rows(record)[_TABLE]

    def _whole_state(self) -> dict[str, Any]:
        entries = {
            time.isoformat(): [entry.to_values() for entry in entries]
            for time, entries in self._open.items()
        }
        return {**self._state, "ledger": {"from_byte": self._from_byte, "open": entries}}
