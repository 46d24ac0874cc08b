"""What a finished run's figures leave out: how wrong its regions were, and what mending costs."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from quickflex_agents.dso import Delivery, DsoAgent
from quickflex_agents.tso import Point, find_bus
from quickflex_core.contract.split import AtInfeeds, Split, powers_in, voltages_in, with_powers
from quickflex_core.devices.control import Positions
from quickflex_core.dispatch import Dispatcher, Offer
from quickflex_core.errors import SolveError
from quickflex_core.geometry import polygon
from quickflex_core.grid.infeeds import at_bus_voltages
from quickflex_core.offer.options import OfferOptions
from quickflex_scenarios.output.result_files import ResultFiles, offered_pieces
from quickflex_scenarios.run.participants import DsoParty, open_dso, open_tso
from quickflex_scenarios.run.schema import Scenario
from quickflex_scenarios.run.tariffs import with_tariffs

# The exact hull is this close to its limit, or as close as the case's own if that is closer.
EXACT_TOL = 1e-4


def audit_run(scenario: Scenario, folder: Path) -> dict[str, float]:
    """Replay a run with the exact formulation, under the conditions that the run really met.

    Gives sums over all intervals and DSOs: `exact_area`, the `overestimated_area` that was offered
    outside it and the `missed_area` that was not offered; the `remedy_cost`; and how often a
    feeder's violations stayed `unmended`, or a region `uncompared`.
    """
    files = ResultFiles(folder)
    sums: Any = Counter()
    rows = files.table("intervals.csv")
    # No set points mend a missed charge after its deadline.
    rows["violations"] -= rows["missed_charges"].fillna(0)
    if not scenario.scheme.offers_region and not rows["violations"].any():
        return {}
    parties = {table.name: open_dso(scenario, table) for table in scenario.dso}
    if scenario.scheme.needs_tariff:
        parties = with_tariffs(open_tso(scenario), parties)
    dsos = [_ExactDso(party) for party in parties.values()]
    tso = _Tso(scenario, files)
    regions = files.lines("regions.jsonl")
    energies = _by_interval(files.table("storage.csv"), "storage", "energy_mwh")
    positions = _by_interval(files.table("positions.csv"), "control", "position")
    planned, measured = _at_infeeds(files.table("infeeds.csv"))
    for interval, (time, present) in enumerate(rows.groupby("time")):
        by_name = {row.dso: row for row in present.itertuples()}
        plans, readings = planned[time], measured[time]
        if scenario.scheme.offers_region:
            published = {line["dso"]: line for _, line in (next(regions) for _ in dsos)}
            for dso in dsos:
                sums.update(dso.compare(interval, published[dso.name]))
        broken = [dso for dso in dsos if by_name[dso.name].violations]
        remedies = {
            dso.name: dso.remedy(interval, by_name[dso.name], plans[dso.name], readings[dso.name])
            for dso in broken
        }
        mended = {name: each for name, each in remedies.items() if each.p_mw is not None}
        if mended:
            try:
                cost_per_h = tso.remedy_cost_per_h(
                    interval,
                    by_name,
                    mended,
                    plans | {name: x for name, x in readings.items() if x},
                )
                sums["remedy_cost"] += cost_per_h * scenario.time.step_minutes / 60
            except SolveError:
                mended = {}
        sums["unmended"] += len(broken) - len(mended)
        for dso in dsos:
            row = by_name[dso.name]
            dso.observe(
                row, energies[row.time, row.dso], positions[row.time, row.dso], readings[row.dso]
            )
    return dict(sums)


def _by_interval(table: pd.DataFrame, key: str, value: str) -> dict[Any, dict[str, Any]]:
    """For each time and DSO, the value of each device."""
    found: dict[Any, dict[str, Any]] = defaultdict(dict)
    for time, dso, name, each in table[["time", "dso", key, value]].itertuples(index=False):
        found[time, dso][name] = each
    return found


def _at_infeeds(table: pd.DataFrame) -> tuple[dict[Any, dict[str, Any]], ...]:
    """What was planned and what was measured, each by time, DSO and infeed."""
    planned: dict[Any, Any] = defaultdict(lambda: defaultdict(dict))
    measured: dict[Any, Any] = defaultdict(lambda: defaultdict(dict))
    for row in table.dropna(subset="p_set_mw").itertuples():
        planned[row.time][row.dso][row.infeed] = {"p_mw": row.p_set_mw, "q_mvar": row.q_set_mvar}
    for cells in table.dropna(subset="p_mw").to_dict("records"):
        measured[cells["time"]][cells["dso"]][cells["infeed"]] = cells
    return planned, measured


class _ExactDso:
    """A DSO with the exact model, whose storage, positions and PCC voltage are those of the run."""

    def __init__(self, party: DsoParty) -> None:
        table, self._party = party.table, party
        self.name, self._follows = table.name, table.voltage == "follows"
        tol = min(EXACT_TOL, table.tol)
        options = OfferOptions(region="hull", tol=tol, priced=False, copies=table.copies)
        step_minutes = party.scenario.time.step_minutes
        self._agent = DsoAgent(table.name, party.grid, options, step_minutes=step_minutes)

    def compare(self, interval: int, message: Mapping[str, Any]) -> dict[str, Any]:
        exact = self._agent.offer([self._party.source.forecast(interval, interval)]).region
        if exact.status == "failed":
            return {"uncompared": 1}
        pieces = offered_pieces(message)
        shared = polygon.union_area([polygon.intersection([p, exact.vertices]) for p in pieces])
        return {
            "exact_area": exact.area,
            "overestimated_area": max(polygon.union_area(pieces) - shared, 0.0),
            "missed_area": max(exact.area - shared, 0.0),
        }

    def remedy(self, interval: int, row: Any, plan: AtInfeeds, readings: AtInfeeds) -> Delivery:
        """As near to the set point as the feeder's limits allow."""
        actual = self._party.actual(interval)
        if self._follows and not math.isnan(row.vm_pcc_pu):
            actual = at_bus_voltages(self._party.grid, actual, row.vm_pcc_pu, voltages_in(readings))
        on_its_own = not self._party.scenario.scheme.follows_setpoint or pd.notna(row.fallback)
        return self._agent.deliver(
            None if on_its_own else (row.p_set_mw, row.q_set_mvar),
            actual,
            storage_mw=None if math.isnan(row.storage_mw) else row.storage_mw,
            infeeds=powers_in(plan),
        )

    def observe(
        self, row: Any, energy_mwh: Mapping[str, float], positions: Positions, readings: AtInfeeds
    ) -> None:
        self._agent.observe(
            {name: total / self._party.table.copies for name, total in energy_mwh.items()},
            row.vm_pcc_pu if self._follows and not math.isnan(row.vm_pcc_pu) else None,
            positions,
            voltages_in(readings),
        )


class _Tso:
    """Most runs need no remedy, so nothing is opened until one does."""

    def __init__(self, scenario: Scenario, files: ResultFiles) -> None:
        self._scenario, self._files = scenario, files

    def remedy_cost_per_h(
        self,
        interval: int,
        rows: Mapping[str, Any],
        mended: Mapping[str, Delivery],
        infeeds: Mapping[str, AtInfeeds],
    ) -> float:
        """What the system pays on top, with these DSOs' remedies in place of their deliveries."""
        before = {name: _delivered(row) for name, row in rows.items()}
        after = before | {name: (x.p_mw or 0.0, x.q_mvar or 0.0) for name, x in mended.items()}
        own = sum(each.cost_per_h - rows[name].real_cost_per_h for name, each in mended.items())
        moved = {**infeeds, **{name: with_powers(x.infeeds) for name, x in mended.items()}}
        own += self._cost_per_h(interval, after, moved)
        return own - self._cost_per_h(interval, before, infeeds)

    def _cost_per_h(
        self, interval: int, exchanges: Mapping[str, Point], infeeds: Mapping[str, AtInfeeds]
    ) -> float:
        party, dispatcher = self._opened
        splits = {name: Split.at(each) for name, each in infeeds.items() if each}
        offers = {name: Offer.fixed(*x, split=splits.get(name)) for name, x in exchanges.items()}
        previous = dict(self._outputs(interval - 1)) or None
        dispatch = dispatcher.solve(offers, party.actual(interval), previous)
        return dispatch.generation_cost_per_h + dispatch.penalty_per_h

    def _outputs(self, interval: int) -> Iterator[tuple[str, Point]]:
        rows = self._generators
        for row in rows[rows["time"] == self._scenario.time.of(interval)].itertuples():
            yield row.generator, _delivered(row)

    @cached_property
    def _generators(self) -> pd.DataFrame:
        return self._files.table("generators.csv")

    @cached_property
    def _opened(self) -> tuple[Any, Dispatcher]:
        scenario, party = self._scenario, open_tso(self._scenario)
        return party, Dispatcher(
            party.grid,
            scenario.tso.formulation,
            {dso.name: find_bus(party.grid, dso.bus, dso.name) for dso in scenario.dso},
            step_minutes=scenario.time.step_minutes,
            slack_per_mwh=scenario.tso.slack_per_mwh,
        )


def _delivered(row: Any) -> Point:
    """Where there was no solution, the run went on with the set point."""
    return (row.p_set_mw, row.q_set_mvar) if math.isnan(row.p_mw) else (row.p_mw, row.q_mvar)
