"""A solved circuit's sources, loads, generators and storage."""

from __future__ import annotations

from typing import Any

import numpy as np

from quickflex_core.io.opendss.circuit import bus_names, element_id
from quickflex_core.io.opendss.equivalent import Equivalent
from quickflex_core.io.opendss.script import Engine

# The power of the voltage that P and Q follow, for each load model that has a fixed one.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_ZIP_MODEL = 8


def sources(engine: Engine, names: list[str]) -> dict[str, tuple[float, list[int]]]:
    """The nominal voltage to ground and the conductors at each voltage source's bus."""
    found = {}
    for name in names:
        if element_id(name).startswith("vsource:"):
            engine.Circuit.SetActiveElement(name)
            phases = engine.CktElement.NumPhases()
            to_ground = 1 if phases == 1 else 0.5 / np.sin(np.pi / phases)
            conductors = [int(node) for node in engine.CktElement.NodeOrder()[:phases] if node]
            found[bus_names(engine)[0]] = (1e3 * _number(engine, "basekv") * to_ground, conductors)
    return found


def element_row(engine: Engine, name: str, equivalent: Equivalent) -> dict[str, Any]:
    """One element as a row of `Elements`, with its bus by name."""
    engine.Circuit.SetActiveElement(name)
    kind, bus = element_id(name).partition(":")[0], bus_names(engine)[0]
    row: dict[str, Any] = {"id": element_id(name), "kind": "generator", "bus": bus}
    if kind == "load":
        return row | _load(engine, name, equivalent.base_v[bus])
    drawn = np.reshape(engine.CktElement.Powers(), (-1, 2))[: engine.CktElement.NumConductors()]
    p_mw, q_mvar = drawn.sum(axis=0) / 1e3
    if kind == "storage":
        return row | {"p_mw": p_mw, "q_mvar": q_mvar} | _storage(engine)
    row |= {"p_mw": -p_mw, "q_mvar": -q_mvar}
    if kind == "vsource":
        return row | {"vm_pu": equivalent.mean_vm_pu(bus)}
    if kind == "pvsystem":
        row["rating_mva"] = _number(engine, "kVA") / 1e3
    elif engine.Properties.Value("model") == "3":
        row["vm_pu"] = equivalent.mean_vm_pu(bus)
        row["min_q_mvar"] = _number(engine, "minkvar") / 1e3
        row["max_q_mvar"] = _number(engine, "maxkvar") / 1e3
    return row


def _number(engine: Engine, name: str) -> float:
    return float(engine.Properties.Value(name))


def _storage(engine: Engine) -> dict[str, Any]:
    power_mw, capacity_mwh = _number(engine, "kWrated") / 1e3, _number(engine, "kWhrated") / 1e3
    round_trip = _number(engine, "%EffCharge") * _number(engine, "%EffDischarge") / 1e4
    return {
        "kind": "storage",
        "min_p_mw": -power_mw,
        "max_p_mw": power_mw,
        "rating_mva": _number(engine, "kVA") / 1e3,
        "energy_mwh": _number(engine, "kWhstored") / 1e3,
        "min_energy_mwh": capacity_mwh * _number(engine, "%reserve") / 100,
        "max_energy_mwh": capacity_mwh,
        "efficiency": np.sqrt(round_trip),
    }


def _load(engine: Engine, name: str, base_v: float) -> dict[str, Any]:
    """Its power at the bus's nominal voltage, which need not be the load's own."""
    loads = engine.Loads
    loads.Name(name.partition(".")[2])
    between_phases = sum(0 < node <= 3 for node in set(engine.CktElement.NodeOrder())) > 1
    nominal_pu = base_v * (np.sqrt(3) if between_phases else 1) / (1e3 * loads.kV())
    if between_phases and abs(nominal_pu * 2 / np.sqrt(3) - 1) < 0.02:  # across a split phase
        nominal_pu *= 2 / np.sqrt(3)
    if loads.Model() == _ZIP_MODEL:
        by_axis = np.reshape(loads.ZipV()[:6], (2, 3))
    else:
        exponents = _EXPONENTS.get(loads.Model(), (loads.CVRwatts(), loads.CVRvars()))
        by_axis = np.array([_zip_shares(exponent) for exponent in exponents])
    multiplier = 1.0 if loads.Status() else engine.Solution.LoadMult()
    row: dict[str, Any] = {"kind": "load"}
    powers = (("p_mw", "p", loads.kW()), ("q_mvar", "q", loads.kvar()))
    for (field, axis, kilo), shares in zip(powers, by_axis, strict=True):
        terms = shares * nominal_pu ** np.array([2, 1, 0])
        row[field] = kilo / 1e3 * multiplier * terms.sum()
        row[f"const_z_{axis}_share"], row[f"const_i_{axis}_share"], _ = terms / (terms.sum() or 1)
    return row


def _zip_shares(exponent: float) -> tuple[float, float, float]:
    """Constant impedance, current and power that match V^exponent and its slope at 1 pu."""
    return (0, exponent, 1 - exponent) if exponent <= 1 else (exponent - 1, 2 - exponent, 0)
