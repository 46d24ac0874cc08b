"""What the simulators share: the clock, and their way of taking inputs and giving outputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, ClassVar

import mosaik_api_v3

from quickflex_agents.simulators.inputs import Inputs
from quickflex_agents.simulators.values import decode_grid
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid, Role
from quickflex_core.grid.options import GridOptions
from quickflex_core.io.files.dates import held_in_utc
from quickflex_core.io.prepare import prepare_grid

Values = dict[str, Any]


def model(
    params: Sequence[str] = (),
    *,
    events: Sequence[str] = (),
    outputs: Sequence[str] = (),
    public: bool = True,
) -> Values:
    """A hybrid model. `events` trigger a step; any other input is a value that lasts."""
    return {
        "public": public,
        "params": list(params),
        "any_inputs": True,
        "attrs": [*events, *outputs],
        "trigger": list(events),
        "non-persistent": [*events, *outputs],
    }


class AgentSimulator(mosaik_api_v3.Simulator):
    """One interval is a same-time loop, so a simulator may step several times in it."""

    TYPE: ClassVar[str] = "hybrid"
    MODELS: ClassVar[Values]
    EXTRA_METHODS: ClassVar[tuple[str, ...]] = ()

    def __init__(self) -> None:
        meta: Any = {"type": self.TYPE, "models": self.MODELS}
        super().__init__(meta | {"extra_methods": list(self.EXTRA_METHODS)})
        self.outputs: dict[str, Values] = {}

    def init(  # type: ignore[override]
        self,
        sid: str,
        time_resolution: float = 1.0,
        *,
        start: str,
        step_minutes: float = 15,
        **settings: Any,
    ) -> Any:
        """`start` is the date and time of mosaik's time 0, in UTC unless it names a zone."""
        self._start = held_in_utc(start)
        self.step_minutes = step_minutes
        self.ticks = round(60 * step_minutes / time_resolution)
        if abs(self.ticks * time_resolution - 60 * step_minutes) > 1e-6:
            raise InputError(
                f"{sid}: {step_minutes} minutes are no multiple of mosaik's {time_resolution} s"
            )
        self.set_up(**settings)
        return self.meta

    def set_up(self) -> None:
        """Take the simulator's own arguments to `world.start`."""

    def create(self, num: int, model: str, **params: Any) -> Any:
        """Entities are made one at a time, since each has a name."""
        if num != 1:
            raise InputError(f"create each {model} by itself")
        return [{"type": model} | self.add(**params)]

    def add(self, *args: Any, **params: Any) -> Values:
        """Make an entity, and return its "eid" and any "children"."""
        raise NotImplementedError

    def inputs_of(
        self, model: str, name: str, grid: Grid, mapping: Mapping[str, Any] | None
    ) -> Inputs:
        """What keeps a new entity's forecast values."""
        own = self.MODELS[model]["attrs"]
        return Inputs(f"{model} {name!r}", grid, own, mapping, self.step_minutes)

    def get_data(self, outputs: Any) -> Any:
        """What the last step gave out."""
        return {
            eid: {name: given[name] for name in names if name in given}
            for eid, names in outputs.items()
            if (given := self.outputs.get(eid))
        }

    def next_interval(self, time: int) -> int:
        """What a step returns. mosaik 3.6 slows down without end if no next step is named."""
        return (time // self.ticks + 1) * self.ticks

    def time_of(self, time: int) -> datetime:
        """The start of the interval that holds one of mosaik's times."""
        return self._start + timedelta(minutes=self.step_minutes) * (time // self.ticks)


def received(inputs: Mapping[str, Any], eid: str) -> Values:
    """An entity's inputs, each of which has one source."""
    values = {}
    for name, sources in inputs.get(eid, {}).items():
        if len(sources) > 1:
            raise InputError(
                f"{eid}: {name!r} is connected to {len(sources)} sources. Give each a name of its "
                f'own, as in world.connect(source, entity, ("{name}", "second {name}"))'
            )
        if (value := next(iter(sources.values()), None)) is not None:
            values[name] = value
    return values


def open_grid(source: Any, options: Mapping[str, Any], role: Role = "distribution") -> Grid:
    """The grid behind an entity's `grid` and those of its `options` that concern the grid."""
    if type(source) is dict:
        return decode_grid(source)
    keys = {key: value for key, value in options.items() if key in GridOptions.model_fields}
    return prepare_grid(source, keys, role=role) if keys or type(source) is not Grid else source
