"""A solved circuit as a three-phase network."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from quickflex_core.base.arrays import Complexes
from quickflex_core.grid import three_phase as model
from quickflex_core.grid.three_phase import GROUND, Bank, Connection, Rating, Regulator, Source
from quickflex_core.io.opendss import elements
from quickflex_core.io.opendss.circuit import Circuit, Part, bus_names, element_id, read_part
from quickflex_core.io.opendss.equivalent import BASE_MVA, Equivalent
from quickflex_core.io.opendss.script import Engine

_LIVE_PU = 0.35  # a conductor with less than this is a neutral, or dead
_OPEN_S = 1e-11  # the engine leaves 1e-12 S at an open conductor
_TURNS = {"positive": -1, "negative": 1, "zero": 0}  # from a source's phase to its next


def read_network(
    engine: Engine, circuit: Circuit, equivalent: Equivalent, commands: list[str]
) -> model.PhaseNetwork:
    """This switches the engine's capacitors, so read everything else first."""
    reader = _Reader(engine, circuit, equivalent)
    is_source = {name: element_id(name).startswith("vsource:") for name in circuit.active}
    sources = [reader.source(name) for name in circuit.active if is_source[name]]
    connections = {
        element_id(name): reader.connection(name) for name in circuit.active if not is_source[name]
    }
    conductor = np.array([number for _, number in reader.node], dtype=np.int64)
    is_neutral = conductor > 3
    returns = [leg[1] for each in connections.values() for leg in each.legs if leg[1] != GROUND]
    is_neutral[returns] = True
    return model.PhaseNetwork(
        bus=tuple(bus for bus, _ in reader.node),
        conductor=conductor,
        base_v=reader.base_v,
        snapshot_v=reader.solved_v[:-1],
        is_phase=reader.is_phase,
        is_neutral=is_neutral & ~reader.is_phase,
        parts=tuple(reader.parts),
        sources=tuple(sources),
        connections=connections,
        ratings=tuple(reader.ratings()),
        regulators=dict(reader.regulators()),
        banks=dict(reader.banks()),
        commands="\n".join(commands),
    )


class _Reader:
    def __init__(self, engine: Engine, circuit: Circuit, equivalent: Equivalent) -> None:
        self._engine, self._circuit, self._equivalent = engine, circuit, equivalent
        given = [part for link in circuit.links for part in link.parts]
        wired = {node for part in given for node in part.nodes}
        for name in circuit.active:
            if element_id(name).startswith("vsource:"):
                engine.Circuit.SetActiveElement(name)
                wired.update(read_part(engine, element_id(name)).nodes)
        nodes = [node for node in circuit.solved_v if node in wired]
        self.node = {node: index for index, node in enumerate(nodes)}
        self.base_v = np.array([equivalent.base_v[bus] or 1.0 for bus, _ in nodes])
        self.solved_v = np.array([*(circuit.solved_v[node] for node in nodes), 0j])  # and ground
        self.is_phase = abs(self.solved_v[:-1]) > _LIVE_PU * self.base_v
        self.parts = [self._merged(part) for part in given]
        self._index = {part.id: index for index, part in enumerate(self.parts)}
        self._given = {part.id: part for part in given}

    def _merged(self, part: Part) -> model.Part:
        """With each node once, and without the ground and the open conductors."""
        closed = abs(part.admittance_s.diagonal()) > _OPEN_S
        nodes = np.where(closed, [self.node.get(node, GROUND) for node in part.nodes], GROUND)
        listed = nodes.tolist()
        kept = np.array([k for k in dict.fromkeys(listed) if k != GROUND], dtype=np.int64)
        joins = (nodes[:, None] == kept).astype(float)
        terminals = np.array([listed.index(node) for node in kept.tolist()], dtype=np.int64)
        return model.Part(part.id, kept, joins.T @ part.admittance_s @ joins, terminals)

    def source(self, name: str) -> Source:
        engine = self._engine
        engine.Circuit.SetActiveElement(name)
        value, phases = engine.Properties.Value, engine.CktElement.NumPhases()
        part, bus = self._merged(read_part(engine, element_id(name))), bus_names(engine)[0]
        turns = _TURNS[value("sequence").lower()] * part.terminals / phases
        angles_rad = np.radians(float(value("angle"))) + 2 * np.pi * turns
        emf_v = elements.source_nominal_v(engine) * float(value("pu")) * np.exp(1j * angles_rad)
        self.parts.append(part)
        emf_v = np.where(part.terminals < phases, emf_v, 0)
        return Source(len(self.parts) - 1, bus, emf_v, self._equivalent.mean_vm_pu(bus))

    def connection(self, name: str) -> Connection:
        engine = self._engine
        engine.Circuit.SetActiveElement(name)
        bus, (pairs, rated_v) = bus_names(engine)[0], elements.legs(engine)
        star = (bus, pairs[0][1])
        if len(pairs) > 1 and star[1] == pairs[1][1] != 0 and star not in self.node:
            # A star point that nothing else touches: the delta that draws the same.
            pairs = list(combinations([one for one, _ in pairs], 2))
            rated_v *= np.sqrt(3) if len(pairs) == 3 else 2
        legs = [
            (self.node.get((bus, one), GROUND), self.node.get((bus, other), GROUND))
            for one, other in pairs
            if all(number == 0 or (bus, number) in self.node for number in (one, other))
        ]
        least_v = _LIVE_PU * (self._equivalent.base_v[bus] or np.inf)
        live = [leg for leg in legs if abs(self.solved_v[leg[0]] - self.solved_v[leg[1]]) > least_v]
        connection = Connection(tuple(live), 1 / len(pairs), rated_v)
        if not element_id(name).startswith("load:"):
            return connection
        engine.Loads.Name(name.partition(".")[2])
        p_terms, q_terms = elements.load_terms(engine)
        p, q = elements.nominal_terms(engine, self._equivalent).sum(axis=1).tolist()
        at_rated = (1 / (p or 1), 1 / (q or 1))
        return connection._replace(p_terms=p_terms, q_terms=q_terms, at_rated=at_rated)

    def ratings(self) -> Iterator[Rating]:
        """Every conductor at both ends of a line, and the phases of a first winding."""
        for link in self._circuit.links:
            if (branch := self._equivalent.branch_of.get(link.id)) is None:
                continue
            limit_mva = branch["limit_from_pu"] * BASE_MVA
            phases = {
                node
                for node in link.nodes
                if node[0] == link.parts[0].nodes[0][0] and self.is_phase[self.node[node]]
            }
            for given in link.parts:
                index = self._index[given.id]
                part = self.parts[index]
                for place, node in enumerate(part.nodes.tolist()):
                    is_first = part.terminals[place] < len(given.rated_nodes)
                    if given.windings_v and not (is_first and self.is_phase[node]):
                        continue
                    if np.isnan(limit_mva):  # the user may give one
                        amps_per_mva = 1e6 / (max(len(phases), 1) * self.base_v[node])
                    else:
                        amps_per_mva = given.rated_a / limit_mva
                    if np.isfinite(amps_per_mva):
                        yield Rating(index, place, branch["ids"], float(amps_per_mva))

    def regulators(self) -> Iterator[tuple[str, Regulator]]:
        """The windings that have a RegControl, enabled or not."""
        engine, transformers = self._engine, self._engine.Transformers
        for name in engine.RegControls.AllNames() if engine.RegControls.Count() else ():
            engine.RegControls.Name(name)
            transformer, winding = engine.RegControls.Transformer(), engine.RegControls.TapWinding()
            if (index := self._index.get(f"transformer:{transformer.lower()}")) is None:
                continue
            part = self.parts[index]
            given = self._given[part.id]
            width = len(given.rated_nodes)
            own = slice((winding - 1) * width, winding * width)
            nodes = {node for node in given.nodes[own] if node[1]}
            transformers.Name(transformer)
            transformers.Wdg(winding)
            lowest, highest, tap = transformers.MinTap(), transformers.MaxTap(), transformers.Tap()
            if nodes & {*given.nodes[: own.start], *given.nodes[own.stop :]} or highest <= lowest:
                continue
            step = (highest - lowest) / max(transformers.NumTaps(), 1)
            position = round((tap - (lowest + highest) / 2) / step)
            low = position - max(int((tap - lowest) / step + 1e-6), 0)
            high = position + max(int((highest - tap) / step + 1e-6), 0)
            places = np.flatnonzero(part.terminals // width == winding - 1)
            link = next(x for x in self._circuit.links if any(p is given for p in x.parts))
            bank = (
                f"regcontrol:{name.lower()}",
                link.id,
                sum(bool(each.windings_v) for each in link.parts),
            )
            yield part.id, Regulator(index, winding, places, low, high, position, tap, step, *bank)

    def banks(self) -> Iterator[tuple[str, Bank]]:
        uses = Counter(node for part in self.parts for node in part.nodes.tolist())
        for name, steps in self._capacitor_steps().items():
            index = self._index[name]
            present, full = self.parts[index], steps[-1]
            if not len(full.nodes) or any(uses[node] < 2 for node in present.nodes.tolist()):
                continue  # it has a star point of its own
            size = abs(full.admittance_s.trace())
            shares = np.array([0, *(abs(step.admittance_s.trace()) / size for step in steps)])
            misses = abs(shares - abs(present.admittance_s.trace()) / size)
            if misses.min() < 1e-6 and self.is_phase[full.nodes].any():
                legs = _legs_of(full)
                admittance_s = np.array(list(legs.values()))
                yield name, Bank(index, tuple(legs), admittance_s, shares, int(misses.argmin()))

    def _capacitor_steps(self) -> dict[str, list[model.Part]]:
        """Each shunt capacitor with one step on, with two, and so on."""
        engine, capacitors = self._engine, self._engine.Capacitors
        counts: dict[str, int] = {}
        for name, part in self._given.items():
            if name.startswith("capacitor:") and len({bus for bus, k in part.nodes if k}) == 1:
                capacitors.Name(name.partition(":")[2])
                counts[name] = capacitors.NumSteps()
        found: dict[str, list[model.Part]] = {name: [] for name in counts}
        for position in range(1, max(counts.values(), default=0) + 1):
            names = [name for name, count in counts.items() if position <= count]
            for name in names:
                switch_capacitor(engine, name, position)
            engine.Solution.BuildYMatrix(2, False)
            for name in names:
                capacitors.Name(name.partition(":")[2])
                found[name].append(self._merged(read_part(engine, name)))
        return found


def switch_capacitor(engine: Engine, name: str, position: int) -> None:
    """Turn on a capacitor's first steps, and turn off the others."""
    capacitors = engine.Capacitors
    capacitors.Name(name.partition(":")[2])
    capacitors.Close()
    states = " ".join(str(int(step < position)) for step in range(capacitors.NumSteps()))
    engine.Text.Command(f'edit "{name.replace(":", ".", 1)}" states=[{states}]')


def _legs_of(part: model.Part) -> dict[model.Leg, complex]:
    """The admittances between nodes, and to ground, that a shunt's matrix is made of."""
    nodes, matrix = part.nodes.tolist(), part.admittance_s
    to_ground: Complexes = matrix.sum(axis=1)
    legs = {(node, GROUND): complex(y) for node, y in zip(nodes, to_ground, strict=True)}
    legs |= {(nodes[i], nodes[k]): -matrix[i, k] for i, k in combinations(range(len(nodes)), 2)}
    return {leg: y for leg, y in legs.items() if abs(y) > 1e-9 * abs(matrix).max()}
