"""One table of a scenario with its files read and checked, and the agents that it describes."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from quickflex_agents.backends.engines import Engine, engine_for
from quickflex_agents.dso import DsoAgent
from quickflex_agents.feeder import PhysicalFeeder
from quickflex_agents.forecast_source import ForecastSource, Issue
from quickflex_agents.recorder.folder import BALANCED_RULES, FROZEN_SLACK_RULES, RULES
from quickflex_agents.tso import Point, TsoAgent, find_bus
from quickflex_core.dispatch import Feeder
from quickflex_core.errors import InputError, SolveError
from quickflex_core.forecast.model import Forecast
from quickflex_core.forecast.reading import forecast_for
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.infeeds import check_connections, split_ids
from quickflex_core.grid.model import Grid
from quickflex_core.io.load import load_grid
from quickflex_core.io.prepare import prepare_grid
from quickflex_core.offer.band import ErrorBand
from quickflex_core.offer.deadlines import SIGHT_INTERVALS, Deadlines
from quickflex_core.offer.options import OfferOptions
from quickflex_core.offer.timetable import Clock
from quickflex_core.powerflow.flow import power_flow
from quickflex_scenarios.run.daily import Daily
from quickflex_scenarios.run.schema import DsoTable, Outlook, Revision, Scenario, TimeTable


@dataclass(frozen=True)
class Opened:
    """What the DSOs of one run share, so that a file that many of them name is read once."""

    grids: dict[Hashable, Grid] = field(default_factory=dict)
    verdicts: dict[Hashable, bool] = field(default_factory=dict)  # see `engine_for`

    def grid_of(self, table: DsoTable) -> Grid:
        """A table's grid as it is read, before its other options."""
        source = table.grid if isinstance(table.grid, str) else id(table.grid)
        if (key := (source, table.pcc, table.apply_tap_positions)) not in self.grids:
            self.grids[key] = load_grid(
                table.grid, pcc=table.pcc, apply_tap_positions=table.apply_tap_positions
            )
        return self.grids[key]


@dataclass(frozen=True)
class Party:
    """A grid, with what is expected and what happens in it."""

    scenario: Scenario
    grid: Grid
    source: ForecastSource
    notices: tuple[str, ...]

    def forecasts(self, interval: int) -> list[Conditions]:
        """What is known at an interval's start of it and its look-ahead."""
        time = self.scenario.time
        ahead = range(interval, min(interval + time.look_ahead, time.intervals))
        return [self.source.forecast(each, interval) for each in ahead]

    def actual(self, interval: int) -> Conditions:
        """What really happens in an interval."""
        return self.source.actual(interval)


@dataclass(frozen=True)
class DsoParty(Party):
    """A [[dso]] table."""

    table: DsoTable
    opened: Opened
    tariff: Callable[[int], float] | None = None  # per MWh, by interval

    def forecasts(self, interval: int) -> list[Conditions]:
        """What is known at an interval's start of it and its look-ahead."""
        ahead = enumerate(super().forecasts(interval), interval)
        return [self._with_tariff(each, at) for at, each in ahead]

    def actual(self, interval: int) -> Conditions:
        """What really happens in an interval."""
        return self._with_tariff(super().actual(interval), interval)

    def _with_tariff(self, conditions: Conditions, interval: int) -> Conditions:
        if self.tariff is None:
            return conditions
        return replace(conditions, tariff_per_mwh=self.tariff(interval))

    @property
    def offer_options(self) -> OfferOptions:
        """The table's keys that shape the offer."""
        return OfferOptions(**{key: getattr(self.table, key) for key in OfferOptions.model_fields})

    def agent(self) -> DsoAgent:
        """The DSO."""
        return DsoAgent(
            self.table.name,
            self.grid,
            self.offer_options,
            step_minutes=self.scenario.time.step_minutes,
            scheme=self.scenario.scheme,
            follows_voltage=self.table.voltage == "follows",
        )

    @cached_property
    def engine(self) -> Engine:
        """The engine of its physical feeders."""
        return engine_for(self.grid, self.opened.verdicts)

    def feeder(self) -> PhysicalFeeder:
        """Its physical feeders."""
        step_minutes = self.scenario.time.step_minutes
        return PhysicalFeeder(
            self.grid, step_minutes=step_minutes, copies=self.table.copies, engine=self.engine
        )

    def first_exchange(self) -> Point:
        """The first interval's exchange with nothing controlled, which the TSO assumes at first."""
        try:
            flow = power_flow(self.grid, self.source.forecast(0, 0))
        except SolveError:
            return 0.0, 0.0
        return self.table.copies * flow.p_mw, self.table.copies * flow.q_mvar


@dataclass(frozen=True)
class TsoParty(Party):
    """The [tso] table."""

    def agent(self, dsos: Mapping[str, DsoParty] | None = None) -> TsoAgent:
        """The TSO. In a co-simulation it is given the DSOs, whose grids its scheme may see."""
        scenario, dsos = self.scenario, dsos or {}
        feeders = {
            name: Feeder(
                grid=dso.grid,
                bus=find_bus(self.grid, dso.table.bus, name),
                count=dso.table.copies,
                follows_voltage=dso.table.voltage == "follows",
            )
            for name, dso in dsos.items()
            if scenario.scheme.sees_feeders
        }
        return TsoAgent(
            self.grid,
            {table.name: table.bus for table in scenario.dso},
            formulation=scenario.tso.formulation,
            step_minutes=scenario.time.step_minutes,
            slack_per_mwh=scenario.tso.slack_per_mwh,
            assumed={name: dso.first_exchange() for name, dso in dsos.items()},
            scheme=scenario.scheme,
            feeders=feeders,
        )


def open_dso(
    scenario: Scenario, table: DsoTable, rules: int = RULES, opened: Opened | None = None
) -> DsoParty:
    """Read one DSO's files, and nobody else's. `rules` are those of the result folder."""
    opened = opened or Opened()
    with _about(f"DSO {table.name!r}"):
        grid = opened.grid_of(table)
        grid = prepare_grid(_balanced(grid) if rules == BALANCED_RULES else grid, table)
        if rules <= FROZEN_SLACK_RULES and grid.has_several_infeeds:
            notice = (
                f"This run began with {grid.infeeds[1].id} frozen at its base-case power, which "
                "was wrong. From the resume on, every slack balances."
            )
            grid = replace(grid, notices=(*grid.notices, notice))
        check_connections(grid, table.bus)
        source, notices = _open_source(table.name, grid, table, scenario.time)
    if (ids := split_ids(grid)) and isinstance(table.bus, str):
        notices += (
            f"All {len(ids)} infeeds are at bus {table.bus}. To give each its own, "
            f'write bus = {{ "{ids[0]}" = ..., "{ids[1]}" = ... }}.',
        )
    return DsoParty(scenario, grid, source, notices, table, opened)


def open_tso(scenario: Scenario) -> TsoParty:
    """Read the TSO's files, and nobody else's."""
    table = scenario.tso
    with _about("[tso]"):
        grid = prepare_grid(table.grid, table, role="transmission")
        if table.ramp_percent_per_min is not None:
            grid = _with_ramps(grid, table.ramp_percent_per_min / 100)
        source, notices = _open_source("/", grid, table, scenario.time)
    for dso in scenario.dso:
        find_bus(grid, dso.bus, dso.name)
    if (grid.elements.flexible & (grid.elements.kind == "storage")).any():
        notices += ("Storage in the transmission grid is limited by its power, not its energy.",)
    return TsoParty(scenario, grid, source, notices)


def _balanced(grid: Grid) -> Grid:
    if grid.three_phase is None:
        return grid
    notice = (
        "This run began on the feeder's balanced equivalent, with a balanced physical "
        "feeder, and goes on so. A new run models each phase."
    )
    return replace(grid, three_phase=None, notices=(*grid.notices, notice))


@contextmanager
def _about(table: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{table}: {error}") from None


def _with_ramps(grid: Grid, share_per_min: float) -> Grid:
    elements = grid.elements
    lacking = (elements.kind == "generator") & np.isinf(elements.ramp_mw_per_min)
    ramps = np.where(lacking, share_per_min * np.abs(elements.max_p_mw), elements.ramp_mw_per_min)
    return replace(grid, elements=replace(elements, ramp_mw_per_min=ramps))


def _open_source(
    name: str, grid: Grid, outlook: Outlook, time: TimeTable
) -> tuple[ForecastSource, tuple[str, ...]]:
    notices, expected = list(grid.notices), outlook.whole_forecast
    needed_s = round(time.start.timestamp()), round(time.of(time.intervals).timestamp())

    def read(source: Any) -> Forecast:
        forecast = forecast_for(source, grid, outlook.forecast_options, needed_s)
        notices.extend(forecast.notices)
        return forecast

    def whole_run(source: Any) -> Forecast:
        forecast = read(source)
        return forecast.resampled(time.start, time.step_minutes, _known(forecast, grid, time))

    issues = [] if expected is None else [Issue(whole_run(expected))]
    known = len(issues[0].forecast) if issues else time.intervals
    issues += [_revised(each, read(each.forecast), time) for each in outlook.revisions]
    daily = Daily(grid, outlook.daily, time)
    with _about("daily"):
        daily.check()
    source = ForecastSource(
        name,
        grid,
        [daily, *issues] if outlook.daily else issues,
        actual=None if outlook.actual is None else whole_run(outlook.actual),
        errors=ErrorBand(grid, outlook.errors) if outlook.errors else None,
        seed=outlook.errors.seed if outlook.errors else 0,
        deadlines=_deadlines(grid, outlook, time, known),
    )
    notices += source.notices()
    return source, tuple(dict.fromkeys(notices))


def _known(forecast: Forecast, grid: Grid, time: TimeTable) -> int:
    """The run's intervals, and those after it in which a store may have a deadline."""
    if not len(grid.elements.flexible_storage):
        return time.intervals
    left_s = forecast.starts_s[-1] + (forecast.step_s or 0) - time.start.timestamp()
    covered = int(left_s // round(60 * time.step_minutes))
    return min(max(covered, time.intervals), time.intervals + SIGHT_INTERVALS)


def _deadlines(grid: Grid, outlook: Outlook, time: TimeTable, known: int) -> Deadlines | None:
    if not isinstance(outlook, DsoTable) or not len(grid.elements.flexible_storage):
        return None
    clock = Clock(
        round(time.start.timestamp()), round(60 * time.step_minutes), time.intervals, known
    )
    return Deadlines(grid, clock, ErrorBand(grid, outlook.margin) if outlook.margin else None)


def _revised(revision: Revision, forecast: Forecast, time: TimeTable) -> Issue:
    step = timedelta(minutes=time.step_minutes)
    known = max(math.ceil((revision.at - time.start) / step), 0)
    first = max(math.ceil((forecast.times[0] - time.start) / step), known)
    return Issue(forecast.resampled(time.of(first), time.step_minutes), known, first)
