"""The balanced equivalent of a circuit's lines, transformers and shunts.

Each bus gets a pattern: the unit phasor that each of its conductors would have in a balanced feeder
with no load. A link, seen from its supply side, is V_out = N V_in - Z I_out. Projecting N and Z on
the patterns gives one ratio and one impedance, whatever the phases and winding connections.
"""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Complexes
from quickflex_core.io.opendss.circuit import Circuit, Link, Node

BASE_MVA = 1.0
_BASE_VA = BASE_MVA * 1e6
_PHASE_STEP_RAD = np.pi / 6  # between the phasors that winding connections can give
_NEGLIGIBLE_PU = 1e-8


@dataclass(frozen=True)
class _Oriented:
    """A link in the form V_out = gain V_in - impedance I_out, in volts and ohms."""

    link: Link
    inputs: list[Node]
    outputs: list[Node]
    gain: Complexes
    impedance_ohm: Complexes
    idle_s: Complexes  # the admittance at the inputs while no current leaves the outputs

    @classmethod
    def of(cls, link: Link, supply: str) -> _Oriented:
        inside = np.array([bus == supply for bus, _ in link.nodes])
        top, bottom = link.admittance_s[inside], link.admittance_s[~inside]
        impedance_ohm = np.linalg.pinv(bottom[:, ~inside], rcond=1e-13)
        gain = -impedance_ohm @ bottom[:, inside]
        inputs = [node for node in link.nodes if node[0] == supply]
        outputs = [node for node in link.nodes if node[0] != supply]
        idle_s = top[:, inside] + top[:, ~inside] @ gain
        return cls(link, inputs, outputs, gain, impedance_ohm, idle_s)


class Equivalent:
    """Branches as rows of `Branches` columns, with buses by name, and each bus's shunt."""

    def __init__(self, circuit: Circuit, sources: dict[str, tuple[float, list[int]]]) -> None:
        """`sources` has the nominal voltage to ground and the conductors at each source's bus."""
        self._circuit = circuit
        self.base_v = dict(circuit.base_v)
        self._pattern: dict[str, dict[int, complex]] = defaultdict(dict)
        for bus, (nominal_v, conductors) in sources.items():
            self._settle_base(bus, nominal_v)
            solved = np.array([circuit.solved_v[bus, conductor] for conductor in conductors])
            unit = _snapped(solved / solved[0])
            self._pattern[bus] = dict(zip(conductors, unit, strict=True))
        self.shunt_pu: dict[str, complex] = defaultdict(complex)
        self.branches: list[dict[str, Any]] = []
        self.branch_of: dict[str, dict[str, Any]] = {}  # at each link's supply, by the link's id
        self.star_points: dict[str, str] = {}  # with the bus whose voltage base each has
        oriented = self._spread_patterns(list(sources))
        looped = _on_loops(oriented)
        for place, link in enumerate(oriented):
            self._add(link, on_loop=place in looped)

    def mean_vm_pu(self, bus: str, conductors: list[int] | None = None) -> float:
        """The mean voltage of a bus's phases in the engine's solution; NaN if it has no supply."""
        phases = [node for node in conductors or self._pattern[bus] if node in self._pattern[bus]]
        volts = [abs(self._circuit.solved_v[bus, node]) for node in phases]
        return sum(volts) / len(volts) / self.base_v[bus] if volts else np.nan

    def nominal_v(self, bus: str, one: int, other: int) -> float:
        """The voltage between two conductors of a bus at 1 pu; 0 if neither has a supply."""
        pattern = self._pattern[bus]
        return float(abs(pattern.get(one, 0) - pattern.get(other, 0))) * self.base_v[bus]

    def _settle_base(self, bus: str, nominal_v: float) -> None:
        """Give a bus its base, unless the script does. The engine's guess stands if it is right."""
        given_v = self.base_v[bus]
        if not given_v or (self._circuit.has_default_bases and abs(given_v / nominal_v - 1) > 0.01):
            self.base_v[bus] = nominal_v

    def _unit(self, nodes: list[Node]) -> Complexes:
        return np.array([self._pattern[bus].get(node, 0) for bus, node in nodes], complex)

    def _spread_patterns(self, sources: list[str]) -> list[_Oriented]:
        """Walk out from the sources. A bus is passed again if it gains a phase by another way."""
        links_at = defaultdict(list)
        for place, link in enumerate(self._circuit.links):
            for bus in link.buses:
                links_at[bus].append(place)
        oriented: dict[int, _Oriented] = {}
        waiting = deque(sources)
        while waiting:
            supply = waiting.popleft()
            for place in links_at[supply]:
                link = self._circuit.links[place]
                if not self._unit([node for node in link.nodes if node[0] == supply]).any():
                    continue
                if place not in oriented:
                    oriented[place] = _Oriented.of(link, supply)
                if oriented[place].inputs[0][0] == supply:
                    waiting += self._energise(oriented[place])
                elif not link.transforms and self._feeds_back(oriented[place]):
                    waiting += self._energise(_Oriented.of(link, supply))
        return list(oriented.values())

    def _feeds_back(self, link: _Oriented) -> bool:
        """Whether a line has more live conductors at its far end: a phase that comes from there."""
        return bool(
            np.count_nonzero(self._unit(link.outputs)) > np.count_nonzero(self._unit(link.inputs))
        )

    def _energise(self, link: _Oriented) -> list[str]:
        """Give the link's outputs their patterns, and return the buses that gained a phase."""
        supply_v, gained = self.base_v[link.inputs[0][0]], []
        for bus, conductors, volts in self._output_voltages(link):
            if not self._pattern[bus]:
                self._settle_base(bus, _nominal_v(link.link, supply_v, float(abs(volts).mean())))
            if not set(conductors) <= set(self._pattern[bus]):
                unit = dict(zip(conductors, _snapped(volts), strict=True))
                self._pattern[bus] = unit | self._pattern[bus]
                gained.append(bus)
        return gained

    def _output_voltages(self, link: _Oriented) -> list[tuple[str, list[int], Complexes]]:
        """For each bus that the link feeds, its live conductors and their voltages at no load."""
        supply_v = self.base_v[link.inputs[0][0]]
        volts, found = link.gain @ self._unit(link.inputs) * supply_v, []
        for bus in dict.fromkeys(bus for bus, _ in link.outputs):
            here = np.array([other == bus for other, _ in link.outputs])
            live = here & (abs(volts) > max(0.3 * abs(volts[here]).max(), 1e-4 * supply_v))
            if live.any():
                found.append((bus, [link.outputs[n][1] for n in np.flatnonzero(live)], volts[live]))
        return found

    def _add(self, link: _Oriented, *, on_loop: bool) -> None:
        supply = link.inputs[0][0]
        supply_v = self._unit(link.inputs) * self.base_v[supply]
        idle_pu = _cleaned(complex(np.vdot(supply_v, link.idle_s @ supply_v)) / _BASE_VA)
        fed = self._output_voltages(link)
        if not fed:  # a shunt, or a branch that is open at its far end
            self.shunt_pu[supply] += idle_pu
            return
        # The currents that carry one per-unit current out of each bus; a neutral takes the rest.
        currents = np.zeros((len(link.outputs), len(fed)), complex)
        for column, (bus, conductors, _) in enumerate(fed):
            here = np.array([other == bus for other, _ in link.outputs])
            live = here & np.isin([node for _, node in link.outputs], conductors)
            currents[live, column] = self._unit(link.outputs)[live] / live.sum() / self.base_v[bus]
            neutral = here & ~live & (abs(link.impedance_ohm.diagonal()) < 1e3)
            currents[neutral, column] = -currents[:, column].sum() / max(neutral.sum(), 1)
        ratios = currents.conj().T @ link.gain @ supply_v
        z_pu = currents.conj().T @ link.impedance_ohm @ currents * _BASE_VA
        name, limit_pu = link.link.id, self._limit_pu(link.link)
        if len(fed) == 2:
            star, common_pu = f"inner bus of {name}", z_pu[0, 1] / (ratios[0] * ratios[1].conj())
            self.star_points[star] = supply
            self._branch(f"{name}:{supply}", supply, star, common_pu, 1, (idle_pu, 0), limit_pu)
            self.branch_of[name] = self.branches[-1]
            for (bus, *_), ratio, own_pu in zip(fed, ratios, z_pu.diagonal(), strict=True):
                own_pu = own_pu - abs(ratio) ** 2 * common_pu
                self._branch(f"{name}:{bus}", star, bus, own_pu, ratio, (0, 0), limit_pu)
            return
        bus, ratio, series_pu = fed[0][0], ratios[0], z_pu[0, 0]
        shunts_pu = (idle_pu / abs(ratio) ** 2, 0j)
        nominal = self.base_v[supply] / self.base_v[bus]
        if not link.link.transforms and abs(ratio / nominal - 1) < 0.2:
            # What looks like a ratio in a line is the rise from its own charging.
            rise = ratio / nominal
            ratio, series_pu = nominal, series_pu / rise
            shunts_pu = (idle_pu / (1 + rise) / nominal**2,) * 2
        if not on_loop:
            # A lateral starts from the voltage of its own phases, not from the mean of all three.
            ratio *= self.mean_vm_pu(supply, [n for _, n in link.inputs]) / self.mean_vm_pu(supply)
            ratio = round(abs(ratio), 6)
        self._branch(name, supply, bus, series_pu, ratio, shunts_pu, limit_pu)
        self.branch_of[name] = self.branches[-1]

    def _limit_pu(self, link: Link) -> float:
        """The power at nominal voltage when every phase carries what the weakest can."""
        rated_va: dict[int, float] = defaultdict(float)
        for part in link.parts:
            for bus, node in part.rated_nodes:
                if node in self._pattern[bus]:
                    rated_va[node] += part.rated_a * self.base_v[bus]
        known_va = [rating for rating in rated_va.values() if np.isfinite(rating)]
        return min(known_va) * len(rated_va) / _BASE_VA if known_va else np.nan

    def _branch(
        self,
        name: str,
        from_bus: str,
        to_bus: str,
        series_pu: complex,
        ratio: complex,
        shunts_pu: tuple[complex, complex],
        limit_pu: float,
    ) -> None:
        at_from, at_to = map(_cleaned, shunts_pu)
        self.branches.append(
            {
                "ids": name,
                "from_bus": from_bus,
                "to_bus": to_bus,
                "r_pu": series_pu.real,
                "x_pu": round(series_pu.imag, 15),
                "g_from_pu": at_from.real,
                "b_from_pu": at_from.imag,
                "g_to_pu": at_to.real,
                "b_to_pu": at_to.imag,
                "tap": round(1 / abs(ratio), 10),
                "shift_rad": round(-float(np.angle(ratio)), 10),
                "limit_from_pu": limit_pu,
                "limit_to_pu": limit_pu,
            }
        )


def _nominal_v(link: Link, supply_v: float, idle_v: float) -> float:
    """The nominal voltage to ground behind a link, which gives `idle_v` at no load."""
    if 0.85 < idle_v / supply_v < 1.15:
        return supply_v
    # A winding's rated voltage is that between phases, to ground, or across a centre tap.
    windings_v = [volts for part in link.parts for volts in part.windings_v]
    for divisor in (np.sqrt(3), 1, 2):
        nearest_v = min(windings_v, key=lambda v: abs(v / divisor - idle_v), default=0) / divisor
        if abs(nearest_v / idle_v - 1) < 0.12:
            return float(nearest_v)
    return idle_v


def _snapped(phasors: Complexes) -> Complexes:
    return np.exp(1j * _PHASE_STEP_RAD * np.round(np.angle(phasors) / _PHASE_STEP_RAD))


def _cleaned(admittance_pu: complex) -> complex:
    """Without the rounding that a difference of large admittances leaves."""
    parts = (admittance_pu.real, admittance_pu.imag)
    return complex(*(part if abs(part) > _NEGLIGIBLE_PU else 0.0 for part in parts))


def _on_loops(links: list[_Oriented]) -> set[int]:
    """The links that are on a loop or between loops: what stays when the leaves are pruned."""
    at: dict[str, set[int]] = defaultdict(set)
    for place, link in enumerate(links):
        if link.outputs and abs(link.gain).max() > 1e-4:
            for bus in link.link.buses:
                at[bus].add(place)
    leaves = [bus for bus, places in at.items() if len(places) == 1]
    while leaves:
        for place in list(at[leaf := leaves.pop()]):
            at[leaf].clear()
            ends = [bus for bus in links[place].link.buses if place in at[bus]]
            if len(ends) == 1:
                at[ends[0]].remove(place)
                leaves += ends if len(at[ends[0]]) == 1 else []
    return {place for places in at.values() for place in places}
