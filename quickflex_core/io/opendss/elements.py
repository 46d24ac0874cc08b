"""A solved circuit's sources, loads, generators and storage."""

from __future__ import annotations

from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.grid.three_phase import Terms
from quickflex_core.io.opendss.circuit import bus_names, element_id
from quickflex_core.io.opendss.equivalent import Equivalent
from quickflex_core.io.opendss.growth import load_multiplier
from quickflex_core.io.opendss.script import Engine

# The power of the voltage that P and Q follow, for each load model that has a fixed one.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_ZIP_MODEL = 8
FIXED_Q_MODELS = (6, 7)  # of loads whose Q no multiplier, growth or shape changes


def sources(engine: Engine, names: list[str]) -> dict[str, tuple[float, list[int]]]:
    """The nominal voltage to ground and the conductors at each bus that has voltage sources."""
    found: dict[str, tuple[float, list[int]]] = {}
    for name in names:
        if element_id(name).startswith("vsource:"):
            engine.Circuit.SetActiveElement(name)
            phases = engine.CktElement.NumPhases()
            conductors = {int(node) for node in engine.CktElement.NodeOrder()[:phases] if node}
            bus = bus_names(engine)[0]
            nominal_v, others = found.get(bus, (source_nominal_v(engine), []))
            found[bus] = (nominal_v, sorted(conductors.union(others)))
    return found


def source_nominal_v(engine: Engine) -> float:
    """That of each phase of the active voltage source."""
    phases = engine.CktElement.NumPhases()
    return 1e3 * _number(engine, "basekv") * (1 if phases == 1 else 0.5 / np.sin(np.pi / phases))


def legs(engine: Engine) -> tuple[list[tuple[int, int]], float]:
    """The pairs of conductors that the active element lies between, and each leg's rated volts."""
    order, phases = [int(k) for k in engine.CktElement.NodeOrder()], engine.CktElement.NumPhases()
    rated_v = 1e3 * _number(engine, "kV")
    if engine.Properties.Value("conn").lower() == "delta":
        return [(order[k], order[(k + 1) % len(order)]) for k in range(phases)], rated_v
    pairs = [(order[k], order[phases]) for k in range(phases)]
    return pairs, rated_v / np.sqrt(3) if phases in (2, 3) else rated_v


def load_terms(engine: Engine) -> tuple[Terms, Terms]:
    """How the P and the Q of the active load follow its voltage."""
    loads = engine.Loads
    if loads.Model() == _ZIP_MODEL:
        p, q = (zip(shares, (2.0, 1.0, 0.0), strict=True) for shares in _zipv(engine).tolist())
        return tuple(term for term in p if term[0]), tuple(term for term in q if term[0])
    p_exponent, q_exponent = _exponents(engine)
    return ((1.0, float(p_exponent)),), ((1.0, float(q_exponent)),)


def nominal_terms(engine: Engine, equivalent: Equivalent) -> Floats:
    """The active load's parts of constant impedance, current and power, for P and for Q.

    They are shares of its rated power, at the bus's nominal voltage, which need not be its own.
    """
    pairs, rated_v = legs(engine)
    bus = bus_names(engine)[0]
    nominal_pu = max(equivalent.nominal_v(bus, *pair) for pair in pairs) / rated_v or 1.0
    if engine.Loads.Model() == _ZIP_MODEL:
        by_axis = _zipv(engine)
    else:
        by_axis = np.array([_zip_shares(exponent) for exponent in _exponents(engine)])
    return by_axis * nominal_pu ** np.array([2, 1, 0])


def _zipv(engine: Engine) -> Floats:
    return np.reshape(engine.Loads.ZipV()[:6], (2, 3))


def _exponents(engine: Engine) -> tuple[float, float]:
    loads = engine.Loads
    return _EXPONENTS.get(loads.Model(), (loads.CVRwatts(), loads.CVRvars()))


def element_row(engine: Engine, name: str, equivalent: Equivalent) -> dict[str, Any]:
    """One element as a row of `Elements`, with its bus by name."""
    engine.Circuit.SetActiveElement(name)
    kind, bus = element_id(name).partition(":")[0], bus_names(engine)[0]
    row: dict[str, Any] = {"id": element_id(name), "kind": "generator", "bus": bus}
    if kind == "load":
        return row | _load(engine, name, equivalent)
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


def _load(engine: Engine, name: str, equivalent: Equivalent) -> dict[str, Any]:
    """Its power at the bus's nominal voltage."""
    loads = engine.Loads
    multiplier = load_multiplier(engine, name)
    kvar = loads.kvar() * (1.0 if loads.Model() in FIXED_Q_MODELS else multiplier)
    row: dict[str, Any] = {"kind": "load"}
    powers = (("p_mw", "p", loads.kW() * multiplier), ("q_mvar", "q", kvar))
    for (field, axis, kilo), terms in zip(powers, nominal_terms(engine, equivalent), strict=True):
        row[field] = kilo / 1e3 * terms.sum()
        row[f"const_z_{axis}_share"], row[f"const_i_{axis}_share"], _ = terms / (terms.sum() or 1)
    return row


def _zip_shares(exponent: float) -> tuple[float, float, float]:
    """Constant impedance, current and power that match V^exponent and its slope at 1 pu."""
    return (0, exponent, 1 - exponent) if exponent <= 1 else (exponent - 1, 2 - exponent, 0)
