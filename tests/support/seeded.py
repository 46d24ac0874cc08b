"""Scenarios drawn from a seed: one infeed for each DSO, and a perfect forecast."""

import numpy as np
from support.cosim import FEEDER, START, TRANSMISSION, write_profile

INTERVALS = 5
# For each grid: buses for resources, a branch for a tap changer, and a resource's size in MW.
FEEDERS = {
    "feeder.m": ([2, 3], "branch:1", 2.5),
    "case33bw": ([6, 13, 17, 21, 24, 29, 32], "line:0", 1.2),
    "create_cigre_network_mv": ([3, 5, 8, 10, 11, 14], None, 1.5),
}


def seeded_scenario(folder, seed):
    """One or two DSOs with sun, engines, a flexible load, and at times a tap changer or a bank."""
    rng = np.random.default_rng(seed)
    # With few Mvar, the generators need the DSOs' reactive power, or slack.
    mvar = rng.choice([100, 7])
    (folder / "grid.m").write_text(TRANSMISSION.replace("100 -100", f"{mvar} -{mvar}"))
    (folder / "feeder.m").write_text(FEEDER)
    load = rng.uniform(0.2, 1.3, INTERVALS)
    return {
        "time": {"start": START, "step_minutes": 60, "intervals": INTERVALS},
        "tso": {
            "grid": str(folder / "grid.m"),
            "forecast": write_profile(folder / "tso.csv", load=load),
        },
        "dso": [_dso(folder, f"dso{k}", rng) for k in range(rng.integers(1, 3))],
    }


def _dso(folder, name, rng):
    grid = str(rng.choice(list(FEEDERS)))
    buses, branch, size_mw = FEEDERS[grid]

    def unit(name, **more):
        p_mw = size_mw * rng.uniform(0.4, 1)
        limits = {"min_p_mw": 0, "max_p_mw": p_mw, "min_q_mvar": -p_mw / 3, "max_q_mvar": p_mw / 3}
        reactive = {"cost_reactive_per_mvarh": rng.uniform(0.2, 2)}
        return {"id": name, "bus": int(rng.choice(buses))} | limits | reactive | more

    resources = [unit(f"sgen:pv{k}") for k in range(rng.integers(1, 4))]
    for k in range(rng.integers(0, 3)):
        costs = {"cost_per_mwh": rng.uniform(20, 70), "cost_per_mw2h": rng.choice([0.0, 4.0])}
        resources.append(unit(f"gen:engine{k}", **costs))
    if rng.random() < 0.4:
        pump = {"id": "load:pump", "bus": buses[0], "p_mw": 0.3, "min_p_mw": 0.1, "max_p_mw": 0.5}
        resources.append(pump | {"cost_shift_per_mwh": rng.uniform(20, 60)})
    step = {"cost_per_step": float(rng.choice([0.05, 1, 20]))}
    if branch and rng.random() < 0.4:
        tap = {"id": branch, "kind": "tap_changer", "step_percent": 1.0}
        resources.append(tap | {"min_position": -3, "max_position": 3} | step)
    sun = rng.uniform(0, 1, INTERVALS) * (rng.random(INTERVALS) < 0.7)
    profile = {"load": rng.uniform(0.3, 0.7, INTERVALS), "pv": sun}
    return {
        "name": name,
        "grid": str(folder / grid) if grid.endswith(".m") else grid,
        "bus": int(rng.integers(2, 4)),
        "copies": int(rng.integers(1, 3)) if size_mw != 1.5 else 1,
        "forecast": write_profile(folder / f"{name}.csv", **profile),
        "resources": resources,
    }
