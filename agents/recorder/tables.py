"""The result files: each one's columns, and how they follow from an interval's record.

A new column is one line here, at the end of its table. Runs and services then all write it.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC
from typing import Any, Generic, NamedTuple, TypeVar

from quickflex_agents.recorder.record import Balance, DsoRecord, IntervalRecord, Settlement
from quickflex_agents.recorder.slack import slack_words
from quickflex_core.devices.elements import Elements

Row = dict[str, Any]  # without the cells that are empty
Rows = dict[str, list[Any]]  # for each file, a table's rows or the lines of text
Subject = TypeVar("Subject")


@dataclass(frozen=True)
class Table(Generic[Subject]):
    """A CSV file with a row for each of an interval's `subjects`. Its first column is the time."""

    subjects: Callable[[IntervalRecord], Iterable[Subject]]
    cells: Mapping[str, Callable[[Subject], Any]]

    @property
    def columns(self) -> list[str]:
        """The header of a new file."""
        return ["time", *self.cells]

    def rows(self, record: IntervalRecord) -> Iterator[Row]:
        """One interval's rows."""
        for subject in self.subjects(record):
            row: Row = {"time": _label(record)}
            for column, read in self.cells.items():
                if (value := read(subject)) is not None:
                    row[column] = int(value) if isinstance(value, bool) else value
            yield row


class _System(NamedTuple):
    record: IntervalRecord
    tso: Settlement
    scheduled: Balance | None
    real: Balance | None


class _Generator(NamedTuple):
    name: str
    scheduled: Sequence[float]
    real: Sequence[float | None]


class _Unit(NamedTuple):
    dso: DsoRecord
    name: str
    kind: str
    role: str
    limits_mwh: Sequence[float | None]  # of all the feeders


class _Named(NamedTuple):
    dso: DsoRecord
    name: str


class _Infeed(NamedTuple):
    dso: DsoRecord
    name: str
    planned: Mapping[str, float]
    real: Mapping[str, float]

    @property
    def shortfall_mva(self) -> float | None:
        if "p_mw" not in self.planned or not self.real:
            return None
        return math.hypot(*(self.real[key] - self.planned[key] for key in ("p_mw", "q_mvar")))


class _Event(NamedTuple):
    dso: str | None
    kind: str
    detail: str


def _label(record: IntervalRecord) -> str:
    return record.time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def _system(record: IntervalRecord) -> Iterator[_System]:
    if tso := record.settlement:
        yield _System(record, tso, tso.scheduled, tso.real)


def _status(system: _System) -> str:
    if not (system.scheduled and system.real):
        return "failed"
    return "slack" if system.scheduled.slack or system.real.slack else "ok"


def _real_cost_per_h(system: _System) -> float | None:
    costs = [dso.orders.cost_per_h for dso in system.record.dsos]
    if system.real is None or None in costs:
        return None
    return system.real.generation_cost_per_h + sum(filter(None, costs))


def _generators(record: IntervalRecord) -> Iterator[_Generator]:
    if (tso := record.settlement) and tso.scheduled:
        real = tso.real.generators if tso.real else {}
        for name, power in tso.scheduled.generators.items():
            yield _Generator(name, power, real.get(name, (None, None)))


def _storage_units(record: IntervalRecord) -> Iterator[_Unit]:
    for dso in record.dsos:
        for name in dso.measured.energy_mwh:
            assert dso.grid is not None
            elements, row = dso.grid.elements, dso.grid.elements.row_of[name]
            own_mwh = dso.measured.energy_limits_mwh.get(name, (None, None))
            limits_mwh = [None if each is None else dso.copies * each for each in own_mwh]
            yield _Unit(dso, name, str(elements.kind[row]), _role(elements, row), limits_mwh)


def _role(elements: Elements, row: int) -> str:
    if elements.max_delay_hours[row] > 0:
        return "shiftable_load"
    kind = str(elements.kind[row])
    return "depot" if kind == "storage" and elements.min_p_mw[row] >= 0 else kind


def _infeeds(record: IntervalRecord) -> Iterator[_Infeed]:
    for dso in record.dsos:
        planned, real = dso.setpoint.infeeds, dso.measured.infeeds
        for name in {**real, **planned}:
            yield _Infeed(dso, name, planned.get(name, {}), real.get(name, {}))


def _events(record: IntervalRecord) -> Iterator[_Event]:
    for dso in record.dsos:
        offered = dso.offered
        if offered.status != "ok":
            detail = f"{offered.status}: {offered.message}".removesuffix(": ")
            yield _Event(dso.name, "region", detail)
        elif offered.message:
            yield _Event(dso.name, "offer", offered.message)
        if offered.late:
            yield _Event(dso.name, "deadline", "the region was published after its deadline")
        if dso.setpoint.fallback:
            yield _Event(dso.name, "fallback", dso.setpoint.fallback)
        for message in filter(None, (dso.orders.message, dso.measured.message)):
            yield _Event(dso.name, "delivery", message)
        for violation in dso.measured.violations:
            yield _Event(dso.name, "violation", violation)
    if tso := record.settlement:
        if tso.message:
            yield _Event(None, "dispatch", tso.message)
        for stage, balance in (("scheduled", tso.scheduled), ("real", tso.real)):
            for bus, (p_mw, q_mvar) in (balance.slack if balance else {}).items():
                yield _Event(None, "slack", f"{stage}: {bus} {slack_words(p_mw, q_mvar)}")
        for violation in tso.violations:
            yield _Event(None, "violation", violation)


def _details(record: IntervalRecord, dso: DsoRecord) -> str:
    private = {"binding": dso.offered.binding, "setpoints": dso.orders.setpoints}
    return json.dumps({"time": _label(record), "dso": dso.name} | private, separators=(",", ":"))


TABLES: dict[str, Table[Any]] = {
    "intervals.csv": Table[DsoRecord](
        lambda record: record.dsos,
        {
            "dso": lambda dso: dso.name,
            "status": lambda dso: dso.offered.status,
            "area": lambda dso: dso.offered.area,
            "p_set_mw": lambda dso: dso.setpoint.p_mw,
            "q_set_mvar": lambda dso: dso.setpoint.q_mvar,
            "p_mw": lambda dso: dso.measured.p_mw,
            "q_mvar": lambda dso: dso.measured.q_mvar,
            "shortfall_mva": lambda dso: dso.shortfall_mva,
            "delivered": lambda dso: dso.delivered,
            "fallback": lambda dso: dso.setpoint.fallback,
            "offered_area": lambda dso: dso.offered.offered_area,
            "p_min_mw": lambda dso: dso.offered.p_min_mw,
            "p_max_mw": lambda dso: dso.offered.p_max_mw,
            "q_min_mvar": lambda dso: dso.offered.q_min_mvar,
            "q_max_mvar": lambda dso: dso.offered.q_max_mvar,
            "p_own_mw": lambda dso: dso.offered.p_own_mw,
            "q_own_mvar": lambda dso: dso.offered.q_own_mvar,
            "promised_cost_per_h": lambda dso: (
                None if dso.setpoint.fallback else dso.setpoint.cost_per_h
            ),
            "real_cost_per_h": lambda dso: dso.orders.cost_per_h,
            "price_per_mwh": lambda dso: dso.setpoint.price_per_mwh,
            "storage_mw": lambda dso: dso.total(dso.measured.storage_mw),
            "energy_mwh": lambda dso: dso.total(dso.measured.energy_mwh),
            "vm_pcc_pu": lambda dso: dso.measured.vm_pcc_pu,
            "vm_min_pu": lambda dso: dso.measured.vm_min_pu,
            "vm_max_pu": lambda dso: dso.measured.vm_max_pu,
            "max_loading_percent": lambda dso: dso.measured.max_loading_percent,
            "losses_mw": lambda dso: dso.measured.losses_mw,
            "violations": lambda dso: None if dso.grid is None else len(dso.measured.violations),
            "solves": lambda dso: dso.offered.solves,
            "region_seconds": lambda dso: dso.offered.seconds,
            "delivery_seconds": lambda dso: (
                None if dso.orders.seconds is None else dso.orders.seconds + dso.measured.seconds
            ),
            "late": lambda dso: dso.offered.late,
            "message": lambda dso: (
                dso.setpoint.message or dso.orders.message or dso.measured.message
            ),
            "steps": lambda dso: sum(dso.measured.steps.values()) if dso.measured.steps else None,
            "max_unbalance_percent": lambda dso: dso.measured.max_unbalance_percent,
            "missed_charges": lambda dso: dso.missed_charges,
        },
    ),
    "system.csv": Table[_System](
        _system,
        {
            "status": _status,
            "generation_mw": lambda s: s.real and s.real.generation_mw,
            "scheduled_cost_per_h": lambda s: s.scheduled and s.scheduled.generation_cost_per_h,
            "redispatch_mw": lambda s: s.tso.moved_mw,
            "redispatch_cost_per_h": lambda s: (
                s.scheduled
                and s.real
                and s.real.generation_cost_per_h - s.scheduled.generation_cost_per_h
            ),
            "promised_cost_per_h": lambda s: s.scheduled and s.scheduled.cost_per_h,
            "real_cost_per_h": _real_cost_per_h,
            "slack_mw": lambda s: s.real and sum(abs(p) for p, _ in s.real.slack.values()),
            "slack_mvar": lambda s: s.real and sum(abs(q) for _, q in s.real.slack.values()),
            "penalty_per_h": lambda s: s.real and s.real.penalty_per_h,
            "violations": lambda s: s.real and len(s.tso.violations),
            "dispatch_seconds": lambda s: s.tso.seconds,
            "seconds": lambda s: s.record.seconds,
            "message": lambda s: s.tso.message,
        },
    ),
    "generators.csv": Table[_Generator](
        _generators,
        {
            "generator": lambda generator: generator.name,
            "p_set_mw": lambda generator: generator.scheduled[0],
            "q_set_mvar": lambda generator: generator.scheduled[1],
            "p_mw": lambda generator: generator.real[0],
            "q_mvar": lambda generator: generator.real[1],
        },
    ),
    "storage.csv": Table[_Unit](
        _storage_units,
        {
            "dso": lambda unit: unit.dso.name,
            "storage": lambda unit: unit.name,
            "p_mw": lambda unit: unit.dso.copies * unit.dso.measured.storage_mw[unit.name],
            "energy_mwh": lambda unit: unit.dso.copies * unit.dso.measured.energy_mwh[unit.name],
            "min_energy_mwh": lambda unit: unit.limits_mwh[0],
            "max_energy_mwh": lambda unit: unit.limits_mwh[1],
            "kind": lambda unit: unit.kind,
            "role": lambda unit: unit.role,
        },
    ),
    "positions.csv": Table[_Named](
        lambda record: (_Named(dso, name) for dso in record.dsos for name in dso.measured.steps),
        {
            "dso": lambda device: device.dso.name,
            "control": lambda device: device.name,
            "position": lambda device: device.dso.measured.positions[device.name],
            "steps": lambda device: device.dso.measured.steps[device.name],
        },
    ),
    "phases.csv": Table[_Named](
        lambda record: (_Named(dso, k) for dso in record.dsos for k in dso.measured.phase_vm_pu),
        {
            "dso": lambda phase: phase.dso.name,
            "phase": lambda phase: phase.name,
            "vm_min_pu": lambda phase: phase.dso.measured.phase_vm_pu[phase.name][0],
            "vm_max_pu": lambda phase: phase.dso.measured.phase_vm_pu[phase.name][1],
        },
    ),
    "infeeds.csv": Table[_Infeed](
        _infeeds,
        {
            "dso": lambda infeed: infeed.dso.name,
            "infeed": lambda infeed: infeed.name,
            "p_set_mw": lambda infeed: infeed.planned.get("p_mw"),
            "q_set_mvar": lambda infeed: infeed.planned.get("q_mvar"),
            "p_mw": lambda infeed: infeed.real.get("p_mw"),
            "q_mvar": lambda infeed: infeed.real.get("q_mvar"),
            "shortfall_mva": lambda infeed: infeed.shortfall_mva,
            "error_mva": lambda infeed: infeed.dso.offered.split_errors_mva.get(infeed.name),
            "vm_pu": lambda infeed: infeed.real.get("vm_pu"),
            "va_degree": lambda infeed: infeed.real.get("va_degree"),
        },
    ),
    "events.csv": Table[_Event](
        _events,
        {
            "dso": lambda event: event.dso,
            "kind": lambda event: event.kind,
            "detail": lambda event: event.detail,
        },
    ),
}
# These have a line of JSON for each DSO.
LINES: dict[str, Callable[[IntervalRecord, DsoRecord], str]] = {
    "regions.jsonl": lambda _, dso: dso.offered.text,
    "details.jsonl": _details,
}
# A folder that an earlier release wrote may lack these.
NEWER_FILES = ("positions.csv", "phases.csv", "infeeds.csv")
DSO_FILES = ("intervals.csv", "positions.csv", "phases.csv", "infeeds.csv", *LINES)
TSO_FILES = ("intervals.csv", "system.csv", "generators.csv", "infeeds.csv")


def rows_of(record: IntervalRecord, files: Iterable[str]) -> Rows:
    """What an interval adds to each of these files."""
    return {
        name: list(TABLES[name].rows(record))
        if name in TABLES
        else [LINES[name](record, dso) for dso in record.dsos]
        for name in files
    }
