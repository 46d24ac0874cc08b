"""A scenario's agents as a mosaik world."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from mosaik.async_scenario import AsyncWorld

from quickflex_agents.outside_tso import OutsideTso
from quickflex_agents.recorder.recorder import Recorder
from quickflex_agents.simulators.forecast import Pace
from quickflex_agents.simulators.remote import WatchedStarter
from quickflex_agents.simulators.values import encode_conditions, encode_grid
from quickflex_agents.simulators.wiring import connect_dso
from quickflex_agents.simulators.workers import Worker
from quickflex_agents.wire import Publisher
from quickflex_core.base.names import listing
from quickflex_scenarios.run.participants import DsoParty, TsoParty
from quickflex_scenarios.run.schema import Scenario

SIMULATORS: Any = {
    name: {"python": f"quickflex_agents.simulators.{name.lower()}:{name}Simulator"}
    for name in ("Forecast", "Dso", "Tso", "Feeder", "Recorder")
}
# So many DSOs wait at a simulator to be made. It stays busy, and none waits for its whole timeout.
_AHEAD = 16


@dataclass(kw_only=True)
class CoSimulation:
    """Runs the intervals that the recorder does not have yet."""

    scenario: Scenario
    tso: TsoParty
    dsos: Mapping[str, DsoParty]
    recorder: Recorder
    saved: Mapping[str, Any] | None  # the agents' states, on a resume
    workers: Sequence[Worker | str]  # for the DSOs without a `connect`: processes, or addresses
    run_id: str
    publisher: Publisher | None
    pace: float | None
    on_created: Callable[[int], None]
    on_recorded: Callable[[int], None]

    async def run(self) -> None:
        """Make every agent, and only then open the result folder and start the clock."""
        time = self.scenario.time
        self._intervals = range(self.recorder.intervals, time.intervals)
        self._clock: dict[str, Any] = {
            "start": time.of(self._intervals.start).isoformat(),
            "step_minutes": time.step_minutes,
        }
        self._pace = Pace(self.pace) if self.pace else None
        # One of mosaik's steps is one interval. The timeouts are those of WatchedStarter.
        world = AsyncWorld(
            SIMULATORS,
            mosaik_config={"start_timeout": None},  # type: ignore[arg-type]
            time_resolution=60 * time.step_minutes,
        )
        async with world:
            await self._build(world)
            self.recorder.open()
            self.on_recorded(self.recorder.intervals)
            await world.run(until=len(self._intervals), print_progress=False)
        if self._pace is not None:
            await self._pace.next_turn()

    async def _build(self, world: AsyncWorld) -> None:
        forecasts: Any = await world.start(
            "Forecast", intervals=self._intervals, pace=self._pace, **self._clock
        )
        with world.group():
            self._hosts = await self._start_dso_simulators(world)
            feeder_simulator: Any = await world.start("Feeder", **self._clock)
            tso_simulator: Any = await world.start("Tso", **self._tso_settings(), **self._clock)
        recording: Any = await world.start(
            "Recorder", recorder=self.recorder, on_recorded=self.on_recorded, **self._clock
        )
        # The workers compile their models while this process makes its own.
        self._created, turns = (
            0,
            {id(host): asyncio.Semaphore(_AHEAD) for host in self._hosts.values()},
        )
        creating = asyncio.gather(
            *(self._create_dso(x, turns[id(self._hosts[x])]) for x in self.dsos)
        )
        try:
            await asyncio.sleep(0)
            await asyncio.sleep(0)
            tso_agent = self.tso.agent(self.dsos)
            feeders = {x: party.feeder() for x, party in self.dsos.items() if self._stays_here(x)}
            if self.saved:
                tso_agent.restore(self.saved["tso"])
                for name, feeder in feeders.items():
                    feeder.restore(self.saved["feeders"][name])
            dsos = dict(zip(self.dsos, await creating, strict=True))
        finally:
            creating.cancel()

        recorder, tso = await recording.Recorder(), await tso_simulator.Tso(agent=tso_agent)
        source = await forecasts.Source(party=self.tso)
        world.connect(source, tso, "forecast", "actual")
        world.connect(source, recorder, "started")
        world.connect(tso, recorder, "settlement")
        for connection, (name, dso) in zip(tso.children, dsos.items(), strict=True):
            source = await forecasts.Source(party=self.dsos[name])
            world.connect(source, dso, "forecast", "actual")
            world.connect(dso, recorder, "offer", "delivery", "state")
            world.connect(connection, recorder, "setpoint")
            if name in feeders:
                feeder = await feeder_simulator.Feeder(name=name, feeder=feeders[name])
                world.connect(source, feeder, "actual")
                world.connect(feeder, recorder, "measurement")
                connect_dso(world, dso, feeder, connection)
            else:
                world.connect(dso, recorder, ("metered", "measurement"))
                connect_dso(world, dso, None, connection)

    def _stays_here(self, name: str) -> bool:
        """A feeder runs beside its DSO, unless it needs what that process may not have."""
        party = self.dsos[name]
        if party.engine == "opendss":
            return name in self._remote
        return party.engine == "pandapower" and party.grid.source_net is not None

    async def _start_dso_simulators(self, world: AsyncWorld) -> dict[str, Any]:
        """Each DSO's simulator: on its own machine, in a worker, or in this process."""
        places: dict[Any, list[str]] = {}
        free = [name for name, party in self.dsos.items() if not party.table.connect]
        places |= zip(self._open_places, self._shares(free), strict=True)
        for name, party in self.dsos.items():
            if party.table.connect:
                places.setdefault(party.table.connect, []).append(name)
        hosts: dict[str, Any] = {}
        self._remote = {x: at for at, names in places.items() if isinstance(at, str) for x in names}
        for number, (place, names) in enumerate(places.items()):
            if names:
                simulator = await world.start(
                    self._starter(place, names),
                    f"Dso-{number}",
                    mode=self.scenario.mode,
                    deadline_seconds=self._deadline_seconds,
                    run=self.run_id,
                    first_seq=self._intervals.start + 1,
                    **self._clock,
                )
                hosts |= dict.fromkeys(names, simulator)
        return hosts

    @property
    def _open_places(self) -> list[Worker | str | None]:
        return [*self.workers] or [None]

    def _shares(self, names: list[str]) -> list[list[str]]:
        """The DSOs of each worker, with about the same number of buses in all."""
        shares: list[list[str]] = [[] for _ in self._open_places]
        size = {name: len(self.dsos[name].grid.buses) for name in names}
        buses = [0] * len(shares)
        for name in sorted(names, key=lambda name: -size[name]):
            shares[least := buses.index(min(buses))].append(name)
            buses[least] += size[name]
        return shares

    def _starter(self, place: Worker | str | None, names: list[str]) -> Any:
        if place is None:
            return "Dso"
        label = f"the process of DSO {listing(list(map(repr, names)))}"
        timeout_seconds = self.scenario.agent_timeout_seconds
        if isinstance(place, Worker):
            return WatchedStarter(place.connect, label, timeout_seconds)
        host, _, port = place.rpartition(":")
        connect = partial(asyncio.open_connection, host, int(port))
        return WatchedStarter(connect, f"{label} at {place}", timeout_seconds)

    @property
    def _deadline_seconds(self) -> float | None:
        return self.scenario.time.deadline_seconds or self.pace

    async def _create_dso(self, name: str, turn: asyncio.Semaphore) -> Any:
        party, saved = self.dsos[name], self.saved
        async with turn:
            # Where time counts, the first region must not be the one that pays for a cold start.
            first = party.forecasts(self._intervals.start)[0] if self._deadline_seconds else None
            feeder: dict[str, Any] = {"engine": party.engine, "copies": party.table.copies}
            feeder["state"] = saved and saved["feeders"][name]
            dso = await self._hosts[name].Dso(
                name=name,
                grid=encode_grid(party.grid),
                voltage=party.table.voltage,
                state=saved and saved["dsos"][name],
                warm_up=first and encode_conditions(first),
                feeder=None if self._stays_here(name) else feeder,
                **party.offer_options.model_dump(),
            )
            await asyncio.sleep(0)  # lets Ctrl-C in, where the simulator is in this process
        self._created += 1
        self.on_created(self._created)
        return dso

    def _tso_settings(self) -> dict[str, Any]:
        settings = {
            "hosts": {name: place.rpartition(":")[0] for name, place in self._remote.items()},
            "refuse_late": self.scenario.time.deadline_seconds is not None,
            "relay": self.publisher,
            "revise": lambda name, signal: self._hosts[name].call.revise(name, signal),
        }
        if (outside := self.scenario.tso.outside) and self.publisher:
            settings["outside"] = OutsideTso(
                self.publisher,
                lambda name, *setpoint: self._hosts[name].call.preview(name, *setpoint),
                outside.timeout_seconds,
            )
        return settings
