"""As many different medium-voltage feeders as a study needs: `synthetic-SEED-NUMBER`.

Each is a radial 20 kV feeder with a tree, lengths, loads and generators of its own. A name stands
for the same feeder in every release, so nothing here may change.
"""

from __future__ import annotations

import random
import re

import numpy as np

from quickflex_core.devices.cost import Cost
from quickflex_core.grid.model import Branches, Buses
from quickflex_core.grid.placement import from_rows
from quickflex_core.io.draft import Draft

NAME = re.compile(r"synthetic-(0|[1-9][0-9]{0,17})-(0|[1-9][0-9]{0,17})")

_KV = 20.0
_BUSES, _LOAD_MW, _PV_PLANTS = (15, 45), (2.0, 6.0), (3, 7)
# Aluminium cables of 240 and 95 mm²: ohm, ohm and microsiemens a km, and kA.
_TRUNK, _LATERAL = (0.122, 0.112, 95.5, 0.421), (0.313, 0.132, 67.9, 0.252)
_KM = (0.4, 1.6)
_Q_PER_P = 0.33  # a power factor of 0.95


def synthetic_name(seed: int, number: int) -> str:
    """The name of one of a seed's feeders."""
    return f"synthetic-{seed}-{number}"


def synthetic_feeder(name: str) -> Draft:
    """The feeder of this name."""
    # Of Python's and NumPy's generators, only this call is promised to stay the same.
    draw = random.Random(name).random

    def between(low: float, high: float) -> float:
        return low + (high - low) * draw()

    count = int(between(_BUSES[0], _BUSES[1] + 1))
    trunk = int(between(0.3, 0.5) * count)
    # A lateral goes on from its last bus, or a new one leaves the trunk.
    parents = [
        bus - 1 if bus <= trunk or draw() < 0.6 else int(between(1, trunk))
        for bus in range(1, count)
    ]
    km = np.array([between(*_KM) for _ in parents])
    r_ohm, x_ohm, b_us, limit_ka = np.transpose([_TRUNK] * trunk + [_LATERAL] * (count - 1 - trunk))
    half_b_pu, limit_pu = b_us * km * 1e-6 * _KV**2 / 2, np.sqrt(3) * _KV * limit_ka

    load_mw, shares = between(*_LOAD_MW), np.array([between(0.2, 1.0) for _ in parents])
    rows = [{"id": "ext_grid:0", "kind": "generator", "bus": 0, "vm_pu": 1.02}]
    rows += [
        {"id": f"load:{bus}", "kind": "load", "bus": bus, "p_mw": p_mw, "q_mvar": _Q_PER_P * p_mw}
        for bus, p_mw in enumerate((load_mw * shares / shares.sum()).tolist(), 1)
    ]
    plants = int(between(_PV_PLANTS[0], _PV_PLANTS[1] + 1))
    sizes_mw = {f"pv{k}": between(0.5, 3.0) * load_mw / plants for k in range(1, plants + 1)}
    sizes_mw |= {"wind1": between(0.2, 0.8) * load_mw, "biogas": between(0.1, 0.4) * load_mw}
    for plant, size_mw in sizes_mw.items():
        fuel = Cost(per_mwh=between(15, 45), reactive_per_mvarh=0.5)
        rows.append(
            {"id": f"sgen:{plant}", "kind": "generator", "bus": int(between(1, count))}
            | {"flexible": True, "min_p_mw": 0.0, "max_p_mw": size_mw}
            | {"min_q_mvar": -_Q_PER_P * size_mw, "max_q_mvar": _Q_PER_P * size_mw}
            | {"cost": fuel if plant == "biogas" else Cost(curtailment_per_mwh=10.0)}
        )
    return Draft(
        name=name,
        base_mva=1.0,
        buses=Buses(
            ids=tuple(f"bus:{bus}" for bus in range(count)),
            vn_kv=np.array(_KV),
            vm_min_pu=np.array(0.95),
            vm_max_pu=np.array(1.05),
        ),
        branches=Branches(
            ids=tuple(f"line:{bus}" for bus in range(1, count)),
            from_bus=np.array(parents),
            to_bus=np.arange(1, count),
            r_pu=r_ohm * km / _KV**2,
            x_pu=x_ohm * km / _KV**2,
            b_from_pu=half_b_pu,
            b_to_pu=half_b_pu,
            limit_from_pu=limit_pu,
            limit_to_pu=limit_pu,
        ),
        elements=from_rows(rows),
        slacks=["ext_grid:0"],
        node_of_bus={str(bus): bus for bus in range(count)},
    )
