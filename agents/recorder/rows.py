"""From what the agents report of an interval to the rows of the result files."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from quickflex_core.grid.model import Grid

Row = dict[str, Any]

# A set point counts as delivered within this share of the root of the region's area...
DELIVERED_SHARE = 5e-4
# ...or within the solvers' own accuracy for each feeder, where the region has no area.
DELIVERED_MVA = 1e-5

DSO_PARTS = ("offer", "setpoint", "delivery", "measurement", "state")
COLUMNS = {
    "intervals.csv": (
        *("time", "dso", "status", "area", "p_set_mw", "q_set_mvar", "p_mw", "q_mvar"),
        *("shortfall_mva", "delivered", "fallback", "offered_area"),
        *("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "p_own_mw", "q_own_mvar"),
        *("promised_cost_per_h", "real_cost_per_h", "price_per_mwh", "storage_mw", "energy_mwh"),
        *("vm_pcc_pu", "vm_min_pu", "vm_max_pu", "max_loading_percent", "losses_mw", "violations"),
        *("solves", "region_seconds", "delivery_seconds"),
    ),
    "system.csv": (
        *("time", "status", "generation_mw", "scheduled_cost_per_h"),
        *("redispatch_mw", "redispatch_cost_per_h", "promised_cost_per_h", "real_cost_per_h"),
        *("slack_mw", "slack_mvar", "penalty_per_h", "violations", "dispatch_seconds", "seconds"),
    ),
    "generators.csv": ("time", "generator", "p_set_mw", "q_set_mvar", "p_mw", "q_mvar"),
    "storage.csv": (
        *("time", "dso", "storage", "p_mw"),
        *("energy_mwh", "min_energy_mwh", "max_energy_mwh"),
    ),
    "events.csv": ("time", "dso", "kind", "detail"),
}
LINE_FILES = ("regions.jsonl", "details.jsonl")


@dataclass(frozen=True, kw_only=True)
class IntervalRecord:
    """What the agents report of one interval, as JSON values."""

    time: datetime
    dsos: Mapping[str, Mapping[str, Row]]  # by one of DSO_PARTS, then by the DSO's name
    settlement: Row
    seconds: float

    @property
    def label(self) -> str:
        """The time as the files have it."""
        return self.time.isoformat().replace("+00:00", "Z")


@dataclass(frozen=True)
class Feeders:
    """A DSO's grid, and how many of it there are."""

    grid: Grid
    copies: int


def rows_of(record: IntervalRecord, feeders: Mapping[str, Feeders]) -> dict[str, list[Any]]:
    """For each file, the rows or lines to add."""
    files: dict[str, list[Any]] = {name: [] for name in (*COLUMNS, *LINE_FILES)}
    for name, feeder in feeders.items():
        parts = {part: record.dsos[part][name] for part in DSO_PARTS}
        key = {"time": record.label, "dso": name}
        units = list(_storage_rows(parts["measurement"], feeder))
        files["intervals.csv"].append(key | _dso_row(parts, units, feeder.copies))
        files["storage.csv"] += [key | unit for unit in units]
        files["events.csv"] += [key | {"kind": k, "detail": d} for k, d in _dso_events(parts)]
        files["regions.jsonl"].append(parts["offer"]["text"])
        private = {
            "binding": parts["offer"]["binding"],
            "setpoints": parts["delivery"]["setpoints"],
        }
        files["details.jsonl"].append(json.dumps(key | private, separators=(",", ":")))
    key, settlement = {"time": record.label}, record.settlement
    system = _system_row(settlement, files["intervals.csv"])
    files["system.csv"].append(key | system | {"seconds": record.seconds})
    files["generators.csv"] = [key | row for row in _generator_rows(settlement)]
    files["events.csv"] += [key | {"kind": k, "detail": d} for k, d in _tso_events(settlement)]
    return files


def _dso_row(parts: Mapping[str, Row], units: list[Row], copies: int) -> Row:
    setpoint, measured = parts["setpoint"], parts["measurement"]
    readings = ("p_mw", "q_mvar", "vm_pcc_pu", "vm_min_pu", "vm_max_pu", "losses_mw")
    row = parts["offer"]["figures"] | {name: measured[name] for name in readings}
    row |= {
        "p_set_mw": setpoint["p_mw"],
        "q_set_mvar": setpoint["q_mvar"],
        "fallback": setpoint["fallback"],
        "promised_cost_per_h": None if setpoint["fallback"] else setpoint["cost_per_h"],
        "real_cost_per_h": parts["delivery"]["cost_per_h"],
        "price_per_mwh": setpoint.get("price_per_mwh"),
        "max_loading_percent": measured["max_loading_percent"],
        "violations": len(measured["violations"]),
        "delivery_seconds": parts["delivery"]["seconds"] + measured["seconds"],
        "deadline_missed": parts["offer"]["late"] or row["status"] == "deadline",
    }
    if row["p_mw"] is not None:
        missed = (row["p_mw"] - row["p_set_mw"], row["q_mvar"] - row["q_set_mvar"])
        row["shortfall_mva"] = math.hypot(*missed)
    if not setpoint["fallback"]:
        allowed_mva = max(DELIVERED_SHARE * math.sqrt(row["area"]), DELIVERED_MVA * copies)
        row["delivered"] = int(row.get("shortfall_mva", math.inf) <= allowed_mva)
    if units:
        row["storage_mw"] = sum(unit["p_mw"] for unit in units)
        row["energy_mwh"] = sum(unit["energy_mwh"] for unit in units)
    return row


def _storage_rows(measured: Row, feeder: Feeders) -> Iterator[Row]:
    elements = feeder.grid.elements
    for name, energy_mwh in measured["energy_mwh"].items():
        row = elements.row_of[name]
        values = {"p_mw": measured["storage_mw"][name], "energy_mwh": energy_mwh}
        if math.isfinite(elements.max_energy_mwh[row]):
            values["min_energy_mwh"] = float(elements.min_energy_mwh[row])
            values["max_energy_mwh"] = float(elements.max_energy_mwh[row])
        yield {"storage": name} | {key: feeder.copies * value for key, value in values.items()}


def _dso_events(parts: Mapping[str, Row]) -> Iterator[tuple[str, str]]:
    offer, status = parts["offer"], parts["offer"]["figures"]["status"]
    if status != "ok":
        yield "region", f"{status}: {offer['message']}".removesuffix(": ")
    if offer["late"]:
        yield "deadline", "the region was published after its deadline"
    if parts["setpoint"]["fallback"]:
        yield "fallback", parts["setpoint"]["fallback"]
    for part in ("delivery", "measurement"):
        if parts[part]["message"]:
            yield "delivery", parts[part]["message"]
    for violation in parts["measurement"]["violations"]:
        yield "violation", violation


def _system_row(settlement: Row, dso_rows: list[Row]) -> Row:
    scheduled, real = settlement["scheduled"], settlement["real"]
    row: Row = {"status": "failed", "dispatch_seconds": settlement["seconds"]}
    if scheduled:
        row["scheduled_cost_per_h"] = scheduled["generation_cost"]
        row["promised_cost_per_h"] = scheduled["cost"]
    if real:
        row |= {
            "status": "slack" if scheduled["slack"] or real["slack"] else "ok",
            "generation_mw": settlement["generation_mw"],
            "redispatch_mw": settlement["moved_mw"],
            "redispatch_cost_per_h": real["generation_cost"] - scheduled["generation_cost"],
            "real_cost_per_h": real["generation_cost"]
            + sum(dso["real_cost_per_h"] for dso in dso_rows),
            "slack_mw": sum(abs(p_mw) for p_mw, _ in real["slack"].values()),
            "slack_mvar": sum(abs(q_mvar) for _, q_mvar in real["slack"].values()),
            "penalty_per_h": real["penalty"],
            "violations": len(settlement["violations"]),
        }
    return row


def _generator_rows(settlement: Row) -> Iterator[Row]:
    scheduled, real = (settlement[key] or {"generators": {}} for key in ("scheduled", "real"))
    for name, (p_set_mw, q_set_mvar) in scheduled["generators"].items():
        p_mw, q_mvar = real["generators"].get(name, (None, None))
        asked = {"generator": name, "p_set_mw": p_set_mw, "q_set_mvar": q_set_mvar}
        yield asked | {"p_mw": p_mw, "q_mvar": q_mvar}


def _tso_events(settlement: Row) -> Iterator[tuple[str, str]]:
    if settlement["message"]:
        yield "dispatch", settlement["message"]
    for stage in ("scheduled", "real"):
        for bus, (p_mw, q_mvar) in (settlement[stage] or {}).get("slack", {}).items():
            yield "slack", f"{stage}: {bus} lacks {p_mw:.6g} MW and {q_mvar:.6g} Mvar"
    for violation in settlement["violations"]:
        yield "violation", violation
