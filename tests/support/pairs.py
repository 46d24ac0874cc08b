"""Tries one key in one setting for real, and says what came of it."""

import io
import itertools
import json
import logging
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import pandapower as pp
import pandas as pd
from support.cosim import BATTERY, DIESEL, FEEDER, PV, TRANSMISSION, small_scenario
from support.wire import free_endpoints
from typer.testing import CliRunner

from quickflex_agents.errors import RunError
from quickflex_core import InfeasibleError, InputError
from quickflex_scenarios import load_scenario, run_scenario, run_study
from quickflex_scenarios.cli.main import app
from quickflex_scenarios.run.services import ServiceOptions, serve_dso, serve_tso

# The same feeder as in `small_scenario`, but for a load on one phase and a capacitor.
CIRCUIT = """new circuit.small basekv=20 bus1=1 mvasc3=2000 mvasc1=2000
new line.1 bus1=1 bus2=2 r1=2.4 x1=2.4 r0=2.4 x0=2.4 c1=0 c0=0 normamps=300
new line.2 bus1=2 bus2=3 r1=4.8 x1=3.2 r0=4.8 x0=3.2 c1=0 c0=0 normamps=300
new load.2 bus1=2 kv=20 kw=1000 kvar=300
new load.3 bus1=3.1 phases=1 kv=11.547 kw=300 kvar=100
new capacitor.c bus1=3 kv=20 kvar=300
set voltagebases=[20]
calcv
"""
# What differs from one run to the next, or only repeats what the run was given.
_INCIDENTAL = re.compile(r"seconds|solves|_at$|^(run|sent|ms|fallbacks|formulation)$")


class Outcome(NamedTuple):
    results: object = None
    notices: tuple = ()
    refusal: str = ""


class Bench:
    """A folder with small inputs. Each way of running takes overrides, and gives an `Outcome`."""

    def __init__(self, folder):
        self.folder, self._count, self._known = folder, itertools.count(), {}
        self.scenario = small_scenario(folder, intervals=2)
        self.scenario["time"]["start"] = "2026-06-15T01:00:00Z"
        self.scenario["dso"][0]["resources"] = [PV, DIESEL, BATTERY]
        # One port that refuses, and one that never answers.
        self._sockets = [socket.socket(), socket.create_server(("127.0.0.1", 0))]
        self._sockets[0].bind(("127.0.0.1", 0))
        closed, mute = (f"127.0.0.1:{each.getsockname()[1]}" for each in self._sockets)
        self._places = {"CLOSED": closed, "MUTE": mute, "HERE": folder.as_posix()}
        times = [f"2026-06-15T0{hour}:00" for hour in range(6)]
        rising = "".join(f"{time},{0.3 + hour / 9}\n" for hour, time in enumerate(times))
        stay_header = "id,bus,arrival,departure,energy_kwh,power_kw"
        stay = f"van,2,{times[1]},{times[3]},700,500"
        feeder = FEEDER.replace(" 0 0 0 0 0 0 1 -360", " 0 20 0 0 0 0 1 -360")
        feeder = feeder.replace("1 100 -100];", "1 1 -1];")  # the slack's limits on P
        files = {
            "grid.m": TRANSMISSION.replace(" 0 0 0 0 0 0 1 -360", " 0 500 0 0 0 0 1 -360"),
            "feeder.m": feeder,
            "low.m": feeder.replace("0.5 0 0 1 1 0 20", "0.5 0 0 1 1 0 0.4"),
            "feeder.dss": CIRCUIT,
            "rising.csv": f"time,load:*.scale\n{rising}",
            "cars.csv": f"{stay_header}\n{stay}",
            "either.csv": f"{stay_header},energy_mwh,power_mw\n{stay},0.1,0.1",
        }
        for name, text in files.items():
            (folder / name).write_text(text)
        pp.to_json(_with_a_shunt(), str(folder / "shunt.json"))

    def close(self):
        for each in self._sockets:
            each.close()

    def outcome(self, way, overrides):
        """`way` is the name of a method here, or a command with its flags."""
        text = json.dumps(overrides)
        if (way, text) not in self._known:
            filled = json.loads(re.sub("|".join(self._places), lambda x: self._places[x[0]], text))
            out, notices = self.folder / f"out{next(self._count)}", []
            try:
                with _logged(notices):
                    method = getattr(self, way, None)
                    results = (
                        method(filled, out, notices)
                        if method
                        else self._command(way, filled, notices)
                    )
                self._known[way, text] = Outcome(results, tuple(notices))
            except InputError as error:
                self._known[way, text] = Outcome(refusal=str(error))
            except (RunError, InfeasibleError) as error:
                self._known[way, text] = Outcome([str(error)], tuple(notices))
        return self._known[way, text]

    def run(self, overrides, out, notices):
        publish = "*" if overrides.get("tso.outside") else None
        options = {"report": False, "workers": None, "publish": publish, "notify": notices.append}
        run_scenario(self.scenario, out, overrides=overrides, **options)
        return _files(out)

    def study(self, overrides, out, notices):
        study = {"scenario": load_scenario(self.scenario, overrides), "yardsticks": False}
        assert set(run_study(study, out, workers=1, notify=notices.append).status) == {"finished"}
        return _files(next((out / "cases").iterdir()))

    def services(self, overrides, out, notices):
        scenario, [endpoint] = load_scenario(self.scenario, overrides), free_endpoints(1)
        # The two keep in step however slow the machine is, unless it is the clock that is tried.
        calls, is_timed = [], "time.deadline_seconds" in overrides
        clock = {"pace": 2} if is_timed else {"pace": 0.02, "wait": 60}

        def options(name):
            def stopping():
                return any(call.done() and call.exception() for call in calls)

            return ServiceOptions(out=out / name, stopping=stopping, **clock)

        with ThreadPoolExecutor(2) as threads:
            dso = scenario.dso[0]
            calls.append(threads.submit(serve_dso, scenario, dso, options("dso"), publish=endpoint))
            calls.append(threads.submit(serve_tso, scenario, options("tso"), connect=[endpoint]))
        for call in calls:
            call.result()
        return _files(out / "dso") + _files(out / "tso")

    def _command(self, way, overrides, notices):
        if "; " in way:
            return [x for each in way.split("; ") for x in self._command(each, overrides, notices)]
        command, *flags = way.split()
        scenario = load_scenario(self.scenario, {k: v for k, v in overrides.items() if "grid" in k})
        table = scenario.tso if command == "dispatch" else scenario.dso[0]
        options = {} if command == "dispatch" else {"resources": [PV, DIESEL, BATTERY]}
        options |= {re.sub(r"^(tso|dso\.\*)\.", "", key): x for key, x in overrides.items()}
        options.pop("grid", None)
        band = {key[7:]: options.pop(key) for key in [*options] if key.startswith("margin.")}
        if margin := options.pop("margin", band and _toml(band)):
            flags += ["--margin", str(margin)]
        if command == "track":
            flags += ["--forecast", str(self.folder / "rising.csv")]
        path = self.folder / "options.toml"
        path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in options.items()))
        result = CliRunner().invoke(app, [command, table.grid, *flags, "--options", path, "--json"])
        if result.exit_code == 2:
            raise InputError(result.stderr.rpartition("Error")[2])
        assert result.exit_code in (0, 3), result.output
        notices += result.stderr.splitlines()
        return list(_leaves([json.loads(line) for line in result.stdout.splitlines()]))


def _with_a_shunt():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20, index=[1, 2, 3])
    pp.create_ext_grid(net, 1)
    pp.create_lines_from_parameters(net, [1, 2], [2, 3], 1, 2.4, 2.4, 0, 1)
    pp.create_load(net, 3, 1.5, 0.5)
    pp.create_shunt(net, 3, -1, step=1, max_step=2)
    return net


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {_toml(item)}' for key, item in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


@contextmanager
def _logged(notices):
    handler = logging.StreamHandler(text := io.StringIO())
    handler.emit = lambda record: text.write(f"{record.getMessage()} {vars(record)}\n")
    loggers = [logging.getLogger(name) for name in ("quickflex_core", "quickflex")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.removeHandler(handler)
            logger.setLevel(level)
        notices += text.getvalue().splitlines()


def _files(folder):
    tables = [
        pd.read_csv(path).fillna("").to_dict("list") for path in sorted(folder.glob("*.csv*"))
    ]
    lines = [
        pd.read_json(x, lines=True, convert_dates=False)
        for x in folder.glob("regions.jsonl*")
        if x.stat().st_size
    ]
    return list(_leaves([tables, [each.fillna("").to_dict("records") for each in lines]]))


def _leaves(value):
    if isinstance(value, dict):
        value = [[key, item] for key, item in value.items() if not _INCIDENTAL.search(key)]
    if isinstance(value, list):
        for item in value:
            yield from _leaves(item)
    else:
        yield value
