"""Where each of a grid's elements is connected, and where each bus's voltages are measured."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid
from quickflex_core.grid.three_phase import GROUND, Connection, Leg, PhaseNetwork
from quickflex_core.unbalanced.tree import tree_of

# Phases whose voltages to ground differ by more than this factor belong to an earthed delta.
_LOPSIDED = 1.5


def network_of(grid: Grid) -> PhaseNetwork:
    """A grid's three-phase network. A grid without one is refused."""
    if grid.three_phase is None:
        raise InputError(
            f"{grid.name} is a balanced grid, and a three-phase model needs an OpenDSS feeder"
        )
    return grid.three_phase


def bus_name(grid: Grid, node: int) -> str:
    """The file's name for a node of the balanced equivalent."""
    return grid.buses.ids[node].removeprefix("bus:")


def is_three_wire(network: PhaseNetwork, bus: str) -> bool:
    """Whether only the voltages between a bus's phases mean anything."""
    nodes = list(network.phases_at(bus).values())
    if len(nodes) < 2 or network.neutral_at(bus) != GROUND:
        return False
    if tree_of(network).is_floating[nodes].all():
        return True
    volts = abs(network.snapshot_v[nodes])
    return len(nodes) == 3 and bool(volts.max() > _LOPSIDED * np.median(volts))


def legs_at(network: PhaseNetwork, bus: str, numbers: list[int] | None = None) -> list[Leg]:
    """From each phase to the neutral or the ground; on a three-wire bus, between the phases."""
    phases = network.phases_at(bus)
    nodes = [phases[number] for number in numbers or phases]
    if not is_three_wire(network, bus):
        return [(node, network.neutral_at(bus)) for node in nodes]
    ring = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))
    return ring if len(nodes) > 2 else ring[: len(nodes) - 1]


def connections(grid: Grid) -> dict[int, Connection]:
    """The connection of each element, by row. Further sources are part of the network."""
    network, elements = network_of(grid), grid.elements
    sources = {network.parts[source.part].id for source in network.sources}
    return {
        row: network.connections.get(name) or _new_connection(grid, row)
        for row, name in enumerate(elements.ids)
        if name not in sources
    }


def phases_of(network: PhaseNetwork, connection: Connection) -> str:
    """The phases that an element is on, as OpenDSS writes them."""
    nodes = {node for leg in connection.legs for node in leg if node != GROUND}
    return ".".join(sorted(str(network.conductor[k]) for k in nodes if network.is_phase[k]))


def check_phases(grid: Grid) -> None:
    """Refuse a resource table's `phases` that an element cannot have."""
    elements = grid.elements
    for row in np.flatnonzero(elements.phases != "").tolist():
        name, given = elements.ids[row], str(elements.phases[row])
        if (network := grid.three_phase) is None:
            if given != "1.2.3":
                raise InputError(
                    f"{grid.name} is balanced, so {name} cannot be on phases {given}: "
                    "that needs an OpenDSS feeder"
                )
        elif name not in network.connections:
            _new_connection(grid, row)
        elif (own := phases_of(network, network.connections[name])) != given:
            raise InputError(
                f"{grid.name} has {name} on phases {own}, not {given}. Change that in the script, "
                "or give a new resource another id."
            )


def phase_notices(grid: Grid) -> list[str]:
    """A `phases` of 3 on a bus with three may have been meant as their number."""
    elements, network = grid.elements, grid.three_phase
    doubtful = [
        elements.ids[row]
        for row in np.flatnonzero(elements.phases == "3")
        if network and len(network.phases_at(bus_name(grid, elements.bus[row]))) == 3
    ]
    text = f"{listing(doubtful)}: phases 3 is the third phase alone. All three are 1.2.3."
    return [text] if doubtful and text not in grid.notices else []


def _new_connection(grid: Grid, row: int) -> Connection:
    network, elements = network_of(grid), grid.elements
    bus = bus_name(grid, elements.bus[row])
    where, live = f"{grid.name}: {elements.ids[row]} is at bus {bus}", network.phases_at(bus)
    given = [int(number) for number in elements.phases[row].split(".") if number]
    neutrals = [k for k, node in network.nodes_at.get(bus, {}).items() if network.is_neutral[node]]
    numbers = [number for number in given if number not in neutrals] or given
    if not live:
        raise InputError(f"{where}, which has no live phase")
    if missing := [number for number in numbers if number not in live]:
        has = ".".join(map(str, live))
        raise InputError(f"{where}, which has no phase {missing[0]}. Its phases are {has}.")
    if not (legs := legs_at(network, bus, numbers)):
        raise InputError(
            f"{where}, which has no neutral. Connect it between two phases, such as 1.2."
        )
    rated_v = network.base_v[legs[0][0]] * (3**0.5 if is_three_wire(network, bus) else 1)
    return Connection(tuple(legs), 1 / len(legs), float(rated_v))
