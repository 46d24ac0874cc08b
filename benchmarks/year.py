"""A year of quarter-hours for one feeder and the demo's TSO: its time and its memory.

python benchmarks/year.py [DAYS]
"""

from __future__ import annotations

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import peak_memory_mb, print_table

from quickflex_scenarios import load_scenario, run_scenario

INTERVALS = 96 * int(sys.argv[1] if sys.argv[1:] else 365)
START = "2026-01-01T00:00:00Z"


def repeated_for_a_year(profile: str | Path) -> pd.DataFrame:
    table = pd.read_csv(profile)
    table = table.iloc[np.arange(INTERVALS) % len(table)].reset_index(drop=True)
    return table.assign(time=pd.date_range(START, periods=INTERVALS, freq="15min"))


def main() -> None:
    profiles = Path(__file__).parents[1] / "scenarios/bundled/profiles"
    demo = load_scenario("demo")
    scenario = {
        "time": {"start": START, "step_minutes": 15, "intervals": INTERVALS},
        "tso": {"grid": demo.tso.grid},
        "dso": [{"name": "one", "grid": "ieee13", "bus": demo.dso[0].bus}],
    }
    scenario["dso"][0]["forecast"] = repeated_for_a_year(profiles / "suburb.csv")
    rows, started = [], time.perf_counter()

    def note(label: object) -> None:
        minutes = (time.perf_counter() - started) / 60
        rows.append(
            {"after": label, "minutes": f"{minutes:.1f}", "peak MB": round(peak_memory_mb())}
        )

    def advance(done: int) -> None:
        if done and done % (INTERVALS // 4) == 0:
            note(done)

    with tempfile.TemporaryDirectory() as folder:
        run_scenario(scenario, Path(folder) / "year", progress=advance)
        note("the report")
    print_table(f"{INTERVALS // 96} days of ieee13", rows)


if __name__ == "__main__":
    main()
