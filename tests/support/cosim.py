"""A small scenario: three transmission buses, and feeders with sun, a diesel set and a battery."""

import copy
import json

import pandas as pd

START = "2026-06-15T00:00:00Z"

TRANSMISSION = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 110 1 1.04 0.96;
2 1 40 10 0 0 1 1 0 110 1 1.04 0.96;
3 2 30 5 0 0 1 1 0 110 1 1.04 0.96;
];
mpc.gen = [
1 0 0 100 -100 1 100 1 100 0;
3 0 0 100 -100 1 100 1 100 0;
];
mpc.branch = [
1 2 0.01 0.08 0 0 0 0 0 0 1 -360 360;
2 3 0.01 0.08 0 0 0 0 0 0 1 -360 360;
1 3 0.01 0.08 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [
2 0 0 3 0.5 10 0;
2 0 0 3 0.8 20 0;
];
"""
FEEDER = """function mpc = feeder
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
1 3 0 0 0 0 1 1 0 20 1 1.05 0.95;
2 1 1.0 0.3 0 0 1 1 0 20 1 1.05 0.95;
3 1 1.5 0.5 0 0 1 1 0 20 1 1.05 0.95;
];
mpc.gen = [1 0 0 100 -100 1 10 1 100 -100];
mpc.branch = [
1 2 0.06 0.06 0 0 0 0 0 0 1 -360 360;
2 3 0.12 0.08 0 0 0 0 0 0 1 -360 360;
];
"""
PV = {"id": "sgen:pv", "bus": 2, "p_mw": 2, "min_q_mvar": -0.5, "max_q_mvar": 0.5}
DIESEL = {"id": "sgen:diesel", "bus": 3, "max_p_mw": 5, "min_q_mvar": -1, "max_q_mvar": 1}
DIESEL |= {"cost_per_mwh": 35}
BATTERY = {"id": "storage:b", "bus": 2, "max_p_mw": 1, "max_energy_mwh": 1.5, "energy_mwh": 0.5}
BATTERY |= {"efficiency": 0.9}
TAP = {"id": "branch:1", "kind": "tap_changer", "step_percent": 1.5, "cost_per_step": 3}
TAP |= {"min_position": -4, "max_position": 4}


def write_profile(path, start=START, minutes=60, **columns):
    """`load=[...]` scales the loads, and `pv=[...]` the sun."""
    names = {"load": "load:*.scale", "pv": "sgen:pv*.scale"}
    table = pd.DataFrame({names[name]: values for name, values in columns.items()})
    table.index = pd.date_range(start, periods=len(table), freq=f"{minutes}min", name="time")
    table.to_csv(path)
    return str(path)


def small_scenario(folder, *, dsos=("north",), battery=False, intervals=4):
    """Hourly intervals, in which the transmission grid's price rises past the diesel's cost."""
    (folder / "grid.m").write_text(TRANSMISSION)
    (folder / "feeder.m").write_text(FEEDER)
    feeder = {
        "grid": str(folder / "feeder.m"),
        "forecast": write_profile(
            folder / "feeder.csv", load=[0.5, 0.6, 1, 0.8] * 10, pv=[0, 1, 0.5, 0] * 10
        ),
        "resources": [PV, DIESEL, BATTERY] if battery else [PV, DIESEL],
    }
    return {
        "time": {"start": START, "step_minutes": 60, "intervals": intervals},
        "tso": {
            "grid": str(folder / "grid.m"),
            "forecast": write_profile(folder / "grid.csv", load=[0.2, 0.3, 1.2, 1.4] * 10),
        },
        "dso": [
            {"name": name, "bus": 2 + number % 2} | copy.deepcopy(feeder)
            for number, name in enumerate(dsos)
        ],
    }


def write_scenario(path, scenario):
    """As TOML."""

    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {text(item)}" for key, item in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(text, value)) + "]"
        return json.dumps(value)

    path.write_text("".join(f"{key} = {text(value)}\n" for key, value in scenario.items()))
    return path


def table(folder, name="intervals"):
    return pd.read_csv(folder / f"{name}.csv")


def lines(folder, name="regions"):
    return [json.loads(line) for line in (folder / f"{name}.jsonl").read_text().splitlines()]


def untimed(folder, name="intervals"):
    """A table without the columns that differ from run to run."""
    rows = table(folder, name)
    return rows.drop(columns=[c for c in rows if "seconds" in c or c == "solves"])
