"""What the TSO service records of an interval."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from quickflex_agents.tso import Decision
from quickflex_agents.wire import RegionMessage, Reply
from quickflex_agents.wire.messages import Metered
from quickflex_core.dispatch import Redispatch
from quickflex_core.io.files.dates import iso_time

Row = dict[str, Any]


@dataclass(kw_only=True)
class Round:
    """One interval, from its regions to its settlement."""

    time: datetime
    regions: Mapping[str, RegionMessage]
    late: Collection[str]  # the DSOs that were alive, but whose region had not come
    decision: Decision
    seconds: float
    replies: Mapping[str, Reply | None] = field(default_factory=dict)
    metered: Mapping[str, Metered] = field(default_factory=dict)
    redispatch: Redispatch | None = None
    message: str = ""

    def rows(self) -> dict[str, list[Row]]:
        """The rows for each of the TSO's files."""
        tables = {
            "intervals.csv": [self._dso_row(name) for name in self.decision.expected],
            "system.csv": [self._system_row()],
            "generators.csv": self._generator_rows(),
        }
        time = {"time": iso_time(self.time)}
        return {name: [row | time for row in rows] for name, rows in tables.items()}

    def _fallback(self, name: str) -> str | None:
        if name in self.decision.fallbacks:
            return "late" if name in self.late else self.decision.fallbacks[name]
        reply, metered = self.replies.get(name), self.metered.get(name)
        # The DSO's word counts: its reply may have been lost to a restart of either side.
        if metered.had_setpoint if metered else reply and reply.accepted:
            return None
        return "refused" if reply else "unanswered"

    def _dso_row(self, name: str) -> Row:
        asked, fallback = self.decision.expected[name], self._fallback(name)
        row: Row = {"dso": name, "p_set_mw": asked[0], "q_set_mvar": asked[1], "fallback": fallback}
        if (region := self.regions.get(name)) and region.time == self.time:
            row |= {"status": region.status, "area": region.area}
        if exchange := self.decision.setpoints.get(name):
            row["promised_cost_per_h"] = exchange.cost_per_h
            row["price_per_mwh"] = exchange.price_per_mwh
        if delivered := self.delivered.get(name):
            row["p_mw"], row["q_mvar"] = delivered
            row["shortfall_mva"] = math.dist(asked, delivered)
        if fallback and (reply := self.replies.get(name)):
            row["message"] = reply.reason
        return row

    @property
    def delivered(self) -> dict[str, tuple[float, float]]:
        """The exchanges that were metered."""
        return {
            name: (metered.p_mw, metered.q_mvar)
            for name, metered in self.metered.items()
            if metered.p_mw is not None and metered.q_mvar is not None
        }

    def _system_row(self) -> Row:
        scheduled, real = self.decision.dispatch, self.redispatch
        row: Row = {"status": "failed", "dispatch_seconds": self.seconds}
        row["message"] = self.decision.message or self.message
        if scheduled is not None:
            row["scheduled_cost_per_h"] = scheduled.generation_cost_per_h
        if scheduled is not None and real is not None:
            row |= {
                "status": "slack" if scheduled.slack or real.dispatch.slack else "ok",
                "redispatch_mw": real.moved_mw,
                "redispatch_cost_per_h": real.cost_per_h,
                "slack_mw": real.dispatch.slack_mw,
                "slack_mvar": real.dispatch.slack_mvar,
                "violations": len(real.violations),
            }
        return row

    def _generator_rows(self) -> list[Row]:
        scheduled = self.decision.dispatch.generators if self.decision.dispatch else {}
        real = self.redispatch.dispatch.generators if self.redispatch else {}
        keys = ("generator", "p_set_mw", "q_set_mvar", "p_mw", "q_mvar")
        return [
            dict(zip(keys, (name, *power, *real.get(name, ())), strict=False))
            for name, power in scheduled.items()
        ]
