"""What coordination, taps, look-ahead, a margin and a second core gain in the bundled scenarios.

python benchmarks/coordination.py [PART ...]

The parts are yardsticks, dc, taps, storage, energy, infeeds, margin and workers.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quickflex_scenarios import load_scenario, run_scenario

BAND = {"load": 0.05, "generation": 0.1}


def run(scenario: str, overrides: dict[str, Any]) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    with tempfile.TemporaryDirectory() as folder:
        summary = run_scenario(scenario, folder, overrides=overrides)
        return summary, {path.stem: pd.read_csv(path) for path in Path(folder).glob("*.csv")}


def report(label: str, summary: dict[str, Any]) -> None:
    totals = summary["totals"]
    print(
        f"{label:16} cost {totals['real_cost']:10.1f}, "
        f"delivered {totals['setpoints_delivered']} of {totals['setpoints']}, "
        f"largest shortfall {totals['max_shortfall_mva']:.1e} MVA, "
        f"violations {totals['feeder_violations'] + totals['transmission_violations']}, "
        f"mean area {totals['mean_offered_area']:.0f}, {totals['seconds']:.1f} s",
        flush=True,
    )


def yardsticks() -> None:
    costs, modes = {}, ("uncoordinated", "tariff", "coordinated", "central")
    for mode in modes:
        summary, tables = run("demo", {"mode": mode})
        costs[mode] = tables["system"]["real_cost_per_h"]
        report(mode, summary)
    # The last run's prices at the DSOs' buses, as one mean for each four hours of the day.
    rows = tables["intervals"]
    prices = rows["price_per_mwh"].groupby(pd.to_datetime(rows["time"]).dt.hour // 4).mean()
    tariff = prices.round(1).tolist()
    summary, tables = run("demo", {"mode": "tariff", "dso.*.tariff_per_mwh": tariff})
    costs[f"the tariff {tariff}"] = tables["system"]["real_cost_per_h"]
    report("time of day", summary)
    ours, best = costs.pop("coordinated").sum(), costs.pop("central").sum()
    for label, alone in costs.items():
        print(
            f"against {label}, coordination saves {1 - ours / alone.sum():.3%} of the cost, "
            f"which is {(alone.sum() - ours) / (alone.sum() - best):.1%} of the central saving"
        )


def dc() -> None:
    for mode in ("uncoordinated", "tariff", "coordinated", "central"):
        report(mode, run("demo", {"mode": mode, "tso.formulation": "dc"})[0])


def taps() -> None:
    *others, tap = load_scenario("demo").dso[2].resources
    costs = {"frozen": None, "a step costs 1": 1.0, "the demo's 0.1": 0.1, "free steps": 0.0}
    for label, cost in costs.items():
        rows = others if cost is None else [*others, tap.model_copy(update={"cost_per_step": cost})]
        summary, _ = run("demo", {"dso.country.resources": rows})
        report(label, summary)
        country = summary["dsos"]["country"]
        print(f"{'':16} {country['steps']} steps, mean area {country['mean_offered_area']:.0f}")


def storage() -> None:
    cases = {
        "no look-ahead": {"time.look_ahead": 1},
        "tariff": {"mode": "tariff"},
        "look-ahead": {},
    }
    for label, overrides in cases.items():
        summary, tables = run("storage", overrides)
        report(label, summary)
        charge = tables["storage"]["energy_mwh"] / tables["storage"]["max_energy_mwh"]
        print(f"{'':16} state of charge from {charge.min():.1%} to {charge.max():.1%}")


def energy() -> None:
    cases = {
        "uncoordinated": {"mode": "uncoordinated"},
        "tariff": {"mode": "tariff"},
        "no look-ahead": {"time.look_ahead": 1},
        "look-ahead": {},
    }
    for label, overrides in cases.items():
        report(label, run("energy", overrides)[0])


def infeeds() -> None:
    for mode in ("uncoordinated", "tariff", "central", "coordinated"):
        summary, tables = run("infeeds", {"mode": mode})
        report(mode, summary)
    rows = tables["infeeds"].merge(tables["intervals"][["time", "area"]])
    off_mva = np.hypot(rows["p_mw"] - rows["p_set_mw"], rows["q_mvar"] - rows["q_set_mvar"])
    for label, mva in (("off the plan", off_mva), ("the published error", rows["error_mva"])):
        share = mva / rows["area"] ** 0.5
        print(f"{label}: median {share.median():.3%}, worst {share.max():.3%} of the area's root")


def margin() -> None:
    errors = {"dso.*.errors": BAND | {"seed": 1}}
    bare, safe = (run("demo", errors | more)[0] for more in ({}, {"dso.*.margin": BAND}))
    report("no margin", bare)
    report("margin", safe)
    for name, dso in safe["dsos"].items():
        kept = dso["mean_offered_area"] / bare["dsos"][name]["mean_offered_area"]
        print(f"{name}: the margin costs {1 - kept:.1%} of the firm region's area")


def workers() -> None:
    seconds = {}
    for count in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            seconds[count] = run_scenario("demo", folder, workers=count)["totals"]["seconds"]
    print(f"the demo: {seconds[1]:.1f} s with one worker, {seconds[2]:.1f} s with two")


if __name__ == "__main__":
    every = (yardsticks, dc, taps, storage, energy, infeeds, margin, workers)
    parts = {part.__name__: part for part in every}
    for name in sys.argv[1:] or parts:
        parts[name]()
