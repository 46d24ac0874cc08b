"""Running totals, so that a summary needs no second look at the rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

Row = Mapping[str, Any]
Sums = dict[str, float]

# A total, and the column whose hourly rate it adds up.
_SYSTEM_RATES = {
    "promised_cost": "promised_cost_per_h",
    "real_cost": "real_cost_per_h",
    "scheduled_cost": "scheduled_cost_per_h",
    "redispatch_cost": "redispatch_cost_per_h",
    "redispatch_mwh": "redispatch_mw",
    "slack_mwh": "slack_mw",
    "slack_mvarh": "slack_mvar",
    "penalty": "penalty_per_h",
}


class Totals:
    """`sums` is plain JSON, to be saved and handed back on a resume."""

    def __init__(self, names: Iterable[str], step_minutes: float, sums: Row | None = None) -> None:
        self._hours = step_minutes / 60
        self.sums: Row = sums or {
            "system": _system_terms({}, 0),
            "dsos": {name: _dso_terms({}, 0) for name in names},
        }

    def after(self, system: Row, dsos: Iterable[Row]) -> Row:
        """The sums with one more interval."""
        return {
            "system": _added(self.sums["system"], _system_terms(system, self._hours)),
            "dsos": {
                row["dso"]: _added(self.sums["dsos"][row["dso"]], _dso_terms(row, self._hours))
                for row in dsos
            },
        }

    def summary(self, intervals: int) -> dict[str, Any]:
        """The `totals` and `dsos` of summary.json."""
        dsos = {
            name: {
                key: value / max(intervals, 1) if key.startswith("mean_") else value
                for key, value in sums.items()
            }
            for name, sums in self.sums["dsos"].items()
        }
        together = _dso_terms({}, 0)
        for sums in dsos.values():
            together |= _added(together, sums)
        # A study's `real_cost` holds the penalty too, and this name means the same in both.
        system = self.sums["system"] | {"operating_cost": self.sums["system"]["real_cost"]}
        return {"totals": together | system, "dsos": dsos}


def missed_deadline(row: Row) -> bool:
    """Whether the region in a row of intervals.csv was late or cut short."""
    return bool(row.get("late")) or row.get("status") == "deadline"


def _added(sums: Sums, terms: Sums) -> Sums:
    # A total that is newer than the saved sums counts from the resume on.
    sums = dict.fromkeys(terms, 0) | sums
    return {
        key: max(sums[key], term) if key.startswith("max_") else sums[key] + term
        for key, term in terms.items()
    }


def _system_terms(row: Row, hours: float) -> Sums:
    return {total: hours * row.get(column, 0.0) for total, column in _SYSTEM_RATES.items()} | {
        "transmission_violations": row.get("violations", 0),
        "failed_dispatches": int(row.get("status") == "failed"),
        "dispatch_seconds": row.get("dispatch_seconds", 0.0),
        "seconds": row.get("seconds", 0.0),
    }


def _dso_terms(row: Row, hours: float) -> Sums:
    # After a fallback, the row's set point is only what the TSO assumed.
    measured = "shortfall_mva" in row and not row.get("fallback")
    return {
        "promised_cost": hours * (row.get("promised_cost_per_h") or 0.0),
        "real_cost": hours * row.get("real_cost_per_h", 0.0),
        "setpoints": int("delivered" in row),
        "setpoints_delivered": row.get("delivered", 0),
        "fallbacks": int(bool(row.get("fallback"))),
        "deadline_misses": int(missed_deadline(row)),
        "shortfall_mwh": hours * abs(row["p_mw"] - row["p_set_mw"]) if measured else 0.0,
        "shortfall_mvarh": hours * abs(row["q_mvar"] - row["q_set_mvar"]) if measured else 0.0,
        "max_shortfall_mva": row["shortfall_mva"] if measured else 0.0,
        "feeder_violations": row.get("violations", 0),
        "missed_charges": row.get("missed_charges", 0),
        "steps": row.get("steps", 0),
        "region_seconds": row.get("region_seconds", 0.0),
        "delivery_seconds": row.get("delivery_seconds", 0.0),
        "mean_area": row.get("area", 0.0),
        "mean_offered_area": row.get("offered_area", 0.0),
    }
