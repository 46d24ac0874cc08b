"""The links of one DSO, its feeder and its TSO in a mosaik world."""

from __future__ import annotations

from typing import Any

from quickflex_core.errors import InputError


def connect_dso(world: Any, dso: Any, feeder: Any, tso: Any) -> None:
    """Join three entities whose simulators were started in one `world.group()`.

    `tso` is our `Tso`, one of its connections, or an entity of your own that takes `region` and
    answers with `setpoint`.
    """
    if tso.type == "Tso" and tso.children:
        connections = {child.eid: child for child in tso.children}
        if dso.eid not in connections:
            raise InputError(
                f"the TSO expects the DSOs {', '.join(map(repr, connections))}, and this one is "
                f"{dso.eid!r}. The names must be the same, with their letter case."
            )
        tso = connections[dso.eid]
    is_ours = tso.type == "Connection"
    world.connect(dso, tso, *(("published", "conditions") if is_ours else ("region",)))
    world.connect(tso, dso, "setpoint", weak=True)
    if feeder is None:  # the DSO's simulator runs it
        world.connect(dso, tso, ("metered", "measurement"), weak=True)
        return
    # For the order alone: if the feeder's first, idle step ends while the TSO still computes in
    # another process, mosaik moves the clock past the TSO's answer.
    world.connect(tso, feeder, "setpoint")
    world.connect(dso, feeder, "delivery")
    world.connect(feeder, dso, "measurement", weak=True)
    if is_ours:
        world.connect(feeder, tso, "measurement", weak=True)
