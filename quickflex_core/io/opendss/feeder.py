"""From an OpenDSS script to a draft, with a measure of how far that is from the real feeder."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Branches, Buses
from quickflex_core.grid.placement import from_rows
from quickflex_core.grid.three_phase import PhaseNetwork
from quickflex_core.io.accounting import account_for
from quickflex_core.io.draft import Draft
from quickflex_core.io.opendss.accuracy import accuracy, source_angles_degree
from quickflex_core.io.opendss.circuit import ACTIVE, PASSIVE, element_id, read_circuit
from quickflex_core.io.opendss.elements import element_row, sources
from quickflex_core.io.opendss.equivalent import BASE_MVA, Equivalent
from quickflex_core.io.opendss.network import read_network
from quickflex_core.io.opendss.script import Engine, solved_circuit


def read_feeder(path: Path) -> Draft:
    commands: list[str] = []
    with solved_circuit(path, commands) as engine:
        circuit = read_circuit(engine, path.name)
        if not (supplies := sources(engine, circuit.active)):
            raise InputError(f"{path.name}: no voltage source is enabled")
        solved_v = np.array(list(circuit.solved_v.values()))
        if not np.isfinite(solved_v).all() or not solved_v.any():
            raise InputError(f"{path.name}: OpenDSS's own power flow gives no voltages")
        equivalent = Equivalent(circuit, supplies)
        rows = [element_row(engine, name, equivalent) for name in circuit.active]
        draft = _draft(path.name, equivalent, rows)
        network = read_network(engine, circuit, equivalent, commands)
        _account(engine, draft, network)
    if baseless := [bus for bus, v in circuit.base_v.items() if v != equivalent.base_v[bus]]:
        draft.notices.append(
            f"The script sets no voltage base at {listing(baseless)}, so the source's and the "
            "transformers' voltages stand in."
        )
    if kinds := Counter(name.partition(".")[0] for name in circuit.controls):
        frozen = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
        draft.notices.append(
            f"The file's own controls do not act, and stay as its snapshot leaves them: {frozen}."
        )
    if holding := [x["id"] for x in rows if "vm_pu" in x and x["id"] not in draft.slacks]:
        draft.notices.append(
            f"On three phases no generator holds its voltage: {listing(holding)} keeps the "
            "reactive power of the file's snapshot."
        )
    draft.slack_angles_degree = source_angles_degree(draft)
    notice, is_usable = accuracy(draft, equivalent)
    draft.notices.insert(0, notice)
    draft.three_phase = network if is_usable else replace(network, equivalent_fault=notice)
    return draft


def _account(engine: Engine, draft: Draft, network: PhaseNetwork) -> None:
    """The engine finds an element by its name, so of two with one name we would read one twice."""
    enabled = []
    for kind in (*ACTIVE, *PASSIVE):
        engine.Basic.SetActiveClass(kind)
        more = engine.ActiveClass.First()
        while more:
            enabled += [element_id(engine.CktElement.Name())] * engine.CktElement.Enabled()
            more = engine.ActiveClass.Next()
    modelled = {*draft.elements.ids, *(part.id for part in network.parts)}
    account_for(draft.name, in_service=enabled, modelled=modelled)


def _draft(name: str, equivalent: Equivalent, rows: list[dict[str, Any]]) -> Draft:
    labels, stars = list(equivalent.base_v), equivalent.star_points
    node = {bus: index for index, bus in enumerate([*labels, *stars])}
    auxiliary = np.arange(len(node)) >= len(labels)
    shunt_pu = np.array([equivalent.shunt_pu[bus] for bus in node])
    buses = Buses(
        ids=(*(f"bus:{bus}" for bus in labels), *stars),
        vn_kv=np.array([equivalent.base_v[stars.get(bus, bus)] for bus in node]) * np.sqrt(3) / 1e3,
        vm_min_pu=np.where(auxiliary, 0.0, np.nan),
        vm_max_pu=np.where(auxiliary, np.inf, np.nan),
        g_shunt_pu=shunt_pu.real,
        b_shunt_pu=shunt_pu.imag,
        auxiliary=auxiliary,
    )
    columns: dict[str, Any] = {key: [] for key in ("ids", "from_bus", "to_bus", "r_pu", "x_pu")}
    for branch in equivalent.branches:
        for key, value in branch.items():
            columns.setdefault(key, []).append(node[value] if key.endswith("_bus") else value)
    return Draft(
        name=name,
        base_mva=BASE_MVA,
        buses=buses,
        branches=Branches(**columns),
        elements=from_rows([row | {"bus": node[row["bus"]]} for row in rows]),
        slacks=[row["id"] for row in rows if row["id"].startswith("vsource:")],
        node_of_bus={bus: node[bus] for bus in labels},
    )
