"""What the engine knows of a solved circuit's buses and branches, as plain arrays."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from quickflex_core.base.arrays import Complexes
from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.io.opendss.script import Engine
from quickflex_core.io.size_limits import check_bus_count

Node = tuple[str, int]  # a bus and one of its conductors; 0 is the ground

PASSIVE = ("line", "transformer", "autotrans", "capacitor", "reactor")
ACTIVE = ("vsource", "load", "generator", "pvsystem", "storage")
# Controls act during the engine's solve, and meters do nothing.
_CONTROLS = (
    *("regcontrol", "capcontrol", "swtcontrol", "invcontrol", "expcontrol", "espvlcontrol"),
    *("storagecontroller", "gendispatcher", "fuse", "relay", "recloser"),
)
_METERS = ("energymeter", "monitor", "sensor")
_DEFAULT_BASES_KV = [0.208, 0.48, 12.47, 24.9, 34.5, 115.0, 230.0]
_NUMBER = re.compile(r"[\d.]+(?:[eE][-+]?\d+)?")
_DEFAULT_AMPS = (400.0, 600.0)  # the engine's normal and emergency rating where a file gives none


@dataclass(frozen=True)
class Part:
    """A line, transformer, capacitor or reactor."""

    id: str
    nodes: list[Node]
    admittance_s: Complexes  # among its nodes
    rated_nodes: list[Node]  # of its first terminal
    rated_a: float  # NaN where the file gives none
    windings_v: tuple[float, ...] = ()  # a transformer's rated voltages


@dataclass(frozen=True)
class Link:
    """All the parts among the same buses, such as the three regulators of one bank."""

    parts: list[Part]
    nodes: list[Node]
    admittance_s: Complexes

    @property
    def id(self) -> str:
        first, *others = (part.id for part in self.parts)
        return "+".join([first, *(name.partition(":")[2] for name in others)])

    @property
    def buses(self) -> list[str]:
        return list(dict.fromkeys(bus for bus, _ in self.nodes))

    @property
    def transforms(self) -> bool:
        return any(part.id.startswith(("transformer", "autotrans")) for part in self.parts)


@dataclass(frozen=True)
class Circuit:
    base_v: dict[str, float]  # to ground, for each bus; 0 where the script sets none
    solved_v: dict[Node, complex]
    links: list[Link]
    active: list[str]  # the engine's names of the sources, loads, generators and storage
    controls: list[str]  # likewise
    # Whether the bases are only the nearest in the engine's own list, since the script gives none.
    has_default_bases: bool


def bus_names(engine: Engine) -> list[str]:
    """The bus at each terminal of the engine's active element."""
    return [name.partition(".")[0].lower() for name in engine.CktElement.BusNames()]


def element_id(engine_name: str) -> str:
    return engine_name.lower().replace(".", ":", 1)


def read_circuit(engine: Engine, name: str) -> Circuit:
    check_bus_count(name, engine.Circuit.NumBuses())
    base_v: dict[str, float] = {}
    solved_v: dict[Node, complex] = {}
    for index in range(engine.Circuit.NumBuses()):
        engine.Circuit.SetActiveBusi(index)
        bus, conductors = engine.Bus.Name().lower(), engine.Bus.Nodes()
        base_v[bus] = 1e3 * engine.Bus.kVBase()
        voltages = as_complex(engine.Bus.Voltages())
        solved_v |= {(bus, int(node)): v for node, v in zip(conductors, voltages, strict=False)}
    groups, active, controls, unmodelled = defaultdict(list), [], [], []
    for element in engine.Circuit.AllElementNames():
        kind = element.partition(".")[0].lower()
        engine.Circuit.SetActiveElement(element)
        if kind in _METERS or not engine.CktElement.Enabled():
            continue
        if kind in _CONTROLS:
            controls.append(element)
        elif kind in ACTIVE:
            active.append(element)
        elif kind in PASSIVE and len(set(bus_names(engine))) <= 3:
            part = read_part(engine, element_id(element))
            groups[frozenset(bus for bus, _ in part.nodes)].append(part)
        else:
            unmodelled.append(element_id(element))
    if unmodelled:
        raise InputError(
            f"{name}: {listing(unmodelled)}: this kind of element is not modelled; disable it"
        )
    links = [_link(parts) for parts in groups.values()]
    has_default_bases = list(engine.Settings.VoltageBases()) == _DEFAULT_BASES_KV
    return Circuit(base_v, solved_v, links, active, controls, has_default_bases)


def as_complex(pairs: list[float]) -> Complexes:
    values = np.array(pairs, dtype=float)
    return values[: len(values) // 2 * 2].view(complex)


def read_part(engine: Engine, name: str) -> Part:
    """The engine's active element."""
    element = engine.CktElement
    width, buses = element.NumConductors(), bus_names(engine)
    nodes = [(buses[place // width], int(node)) for place, node in enumerate(element.NodeOrder())]
    rated_nodes = nodes[:width]
    if name.startswith("autotrans"):  # its series winding ends at the other terminal's bus
        names = [".0", *engine.Circuit.YNodeOrder()]
        pairs = [names[index].lower().rpartition(".") for index in element.NodeRef()]
        nodes = [(bus or buses[1], int(number)) for bus, _, number in pairs]
        rated_nodes = nodes[: element.NumPhases()]
    admittance_s = as_complex(element.YPrim()).reshape(len(nodes), len(nodes)).T
    amps = element.NormalAmps()
    unrated = amps <= 0 or (amps, element.EmergAmps()) == _DEFAULT_AMPS
    unrated |= name.startswith(("reactor", "capacitor"))
    windings_v: tuple[float, ...] = ()
    if name.startswith(("transformer", "autotrans")):
        windings_v = tuple(
            1e3 * float(kv) for kv in _NUMBER.findall(engine.Properties.Value("kVs"))
        )
    rated_a = np.nan if unrated else 400.0 if abs(amps - 400) < 1e-6 else amps
    return Part(name, nodes, admittance_s, rated_nodes, rated_a, windings_v)


def _link(parts: list[Part]) -> Link:
    nodes = list(dict.fromkeys(node for part in parts for node in part.nodes if node[1]))
    place = {node: index for index, node in enumerate(nodes)}
    total_s = np.zeros((len(nodes) + 1,) * 2, complex)  # the last row and column are the ground
    for part in parts:
        rows = [place.get(node, -1) for node in part.nodes]
        np.add.at(total_s, np.ix_(rows, rows), part.admittance_s)
    return Link(parts, nodes, total_s[:-1, :-1])
