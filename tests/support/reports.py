"""Result folders for the tests of the report."""

import json
import re
import shutil
from datetime import datetime, timedelta

from support.cosim import PV, START, lines, small_scenario, write_profile

from quickflex_scenarios import run_scenario

# A DSO's name may hold no slash, but the scenario's may.
TITLE = "</script></title><!--<script>console.error(1)</script> & Süd"
EXACT, RELAXED, SUNNY = "=<img src=x onerror=console.error(2)>", "007", "NA"
INFEASIBLE, NIGHT = 2, 0


def eventful_run(folder):
    """One DSO has a battery and an infeasible hour, one meets clouds, one is thin at night."""
    scenario = small_scenario(folder, dsos=(EXACT, RELAXED, SUNNY), battery=True, intervals=6)
    exact, relaxed, sunny = scenario["dso"]
    loads, sun = [0.5, 0.6, 9, 0.8, 0.7, 0.5], [0, 1, 0.5, 0, 0.3, 0.8]
    exact["forecast"] = write_profile(folder / "heavy.csv", load=loads, pv=sun)
    clouds = write_profile(folder / "clouds.csv", load=[0.5, 0.6, 1, 0.8] * 2, pv=[0] * 8)
    relaxed |= {"formulation": "soc", "resources": [PV], "actual": clouds}
    sunny["resources"] = [PV | {"p_mw": 3}]
    sunny["forecast"] = write_profile(folder / "dawn.csv", load=[0.5] * 6, pv=[0.004, *sun[1:]])
    run_scenario(scenario | {"name": TITLE}, folder / "out", workers=1)
    return folder / "out"


def stretched(source, folder, intervals, dsos=1, step_minutes=15, odd=()):
    """A long run, of copies of the first DSO's second interval, or at `odd` of its infeasible."""
    folder.mkdir()
    start = datetime.fromisoformat(START)
    names = [f"dso {number}" for number in range(dsos)]
    summary = json.loads((source / "summary.json").read_text())
    summary["scenario"]["time"] |= {"intervals": intervals, "step_minutes": step_minutes}
    summary["scenario"]["dso"] = [summary["scenario"]["dso"][0] | {"name": n} for n in names]
    summary |= {"intervals": intervals, "dsos": dict.fromkeys(names, summary["dsos"][EXACT])}
    (folder / "summary.json").write_text(json.dumps(summary))
    shutil.copy(source / "storage.csv", folder)
    (folder / "events.csv").write_text("time,dso,kind,detail\n")

    def repeat(name, header, templates, dso_names):
        with (folder / name).open("w") as file:
            file.write(header)
            for interval in range(intervals):
                time = f"{start + timedelta(minutes=step_minutes * interval):%Y-%m-%dT%H:%M:%SZ}"
                line = templates[INFEASIBLE if interval in odd else 1].replace("TIME", time)
                file.writelines(line.replace("DSO", dso) for dso in dso_names)

    header, *rows = (source / "intervals.csv").read_text().splitlines(keepends=True)
    repeat("intervals.csv", header, [f"TIME,DSO,{r.split(',', 2)[2]}" for r in rows[::3]], names)
    header, *rows = (source / "system.csv").read_text().splitlines(keepends=True)
    repeat("system.csv", header, [f"TIME,{row.split(',', 1)[1]}" for row in rows], [""])
    for name, keys in (("regions", ["vertices", "firm"]), ("details", ["binding"])):
        kept = [{key: line.get(key) for key in keys} for line in lines(source, name)[::3]]
        templates = [json.dumps({"time": "TIME", "dso": "DSO"} | line) + "\n" for line in kept]
        repeat(f"{name}.jsonl", "", templates, names)
    return folder


def page_data(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
