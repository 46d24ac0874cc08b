"""Result folders for the tests of the report."""

import html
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


def page_text(folder):
    """What a page says before its scripts run."""
    page = (folder / "report.html").read_text(encoding="utf-8")
    return html.unescape(re.sub(r"<[^>]*>", " ", re.search(r"<main>.*</main>", page, re.S)[0]))


def short_of_power(folder, q_mvar=0):
    """One lossless hour that is 1 MW short: slack costs 1,000, the DSO's engine 80, the rest 50.

    The generator takes no reactive power, so a negative `q_mvar` of the load is a surplus.
    """
    (folder / "grid.m").write_text(f"""function mpc = grid
        mpc.version = '2'; mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 40 {q_mvar} 0 0 1 1 0 110 1 1.1 0.9];
        mpc.gen = [1 0 0 100 0 1 100 1 41 0];
        mpc.branch = [1 2 0 0.0001 0 0 0 0 0 0 1 -360 360];
        mpc.gencost = [2 0 0 2 50 0];""")
    (folder / "feeder.m").write_text("""function mpc = feeder
        mpc.version = '2'; mpc.baseMVA = 10;
        mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 2 0 0 0 1 1 0 20 1 1.1 0.9];
        mpc.gen = [1 0 0 100 -100 1 10 1 100 -100];
        mpc.branch = [1 2 0 0.0001 0 0 0 0 0 0 1 -360 360];""")
    engine = {"id": "sgen:engine", "bus": 2, "min_p_mw": 0, "max_p_mw": 5, "cost_per_mwh": 80}
    engine |= {"min_q_mvar": 0, "max_q_mvar": 0}
    return {
        "time": {"start": START, "step_minutes": 60, "intervals": 1},
        "tso": {"grid": str(folder / "grid.m"), "slack_per_mwh": 1000},
        "dso": [{"name": "d", "grid": str(folder / "feeder.m"), "bus": 2, "resources": [engine]}],
    }
