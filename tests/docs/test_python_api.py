import importlib
import inspect
import json
import os
import re
import subprocess
import sys
from pkgutil import resolve_name

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support.manual import ROOT, run
from support.surface import CALLED, RECEIVED

import quickflex_core as qf
from quickflex_core.base.first_use import NOTICE

PAGE = (ROOT / "docs/python.md").read_text(encoding="utf-8")
LOADS = pd.DataFrame(
    {"load:*.scale": [0.5, 30.0, 1.0]}, pd.date_range("2026-06-15", periods=3, freq="h", tz="UTC")
)


def documented(package):
    """The names in the first column of the package's tables."""
    section = PAGE.split(f"\n## {package}\n")[1].split("\n## ")[0]
    cells = re.findall(r"^\| (.*?) \|", section, re.M)
    return {name for cell in cells for name in re.findall(r"`(\w+)`", cell)}


def command(*words):
    return json.loads(run(["quickflex", *words, "--json"]).stdout)


def python(code, **environment):
    words, environment = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(words, env=environment, capture_output=True, text=True, check=True)


@pytest.mark.parametrize("name", ["quickflex_core", "quickflex_scenarios"])
def test_the_public_names_are_the_documented_ones(name):
    package = importlib.import_module(name)
    assert set(package.__all__) == documented(name) <= set(dir(package))
    assert all(callable(getattr(package, public)) for public in package.__all__)
    assert not hasattr(package, "nonsense")


def test_the_other_modules_names_are_real_and_cover_what_was_released():
    rows = re.findall(r"^\| `(quickflex_\w+\.\w+)` \| (.*?) \|", PAGE, re.M)
    promised = {f"{module}.{name}" for module, cell in rows for name in re.findall(r"\w+", cell)}
    assert all(map(resolve_name, promised))
    for module, names in (*CALLED.items(), *RECEIVED.items()):
        if "." in module and module not in promised:
            assert {f"{module}.{name}" for name in names.split()} <= promised


def test_the_documented_arguments_are_real():
    rows = re.findall(r"^\| `(\w+)` \| `([^`]*)` \|", PAGE, re.M)
    assert len(rows) > 10
    for name, arguments in rows:
        given = [each.partition("=")[0] for each in arguments.split(", ") if each != "*"]
        real = inspect.signature(getattr(qf, name)).parameters
        assert given == [each for each in real if each in given]


def test_importing_is_light_and_the_core_stands_alone():
    python(
        "import sys, quickflex_core as qf, quickflex_scenarios\n"
        "assert not {'numpy', 'pyomo', 'pandas'} & set(sys.modules)\n"
        "[getattr(qf, name) for name in qf.__all__]\n"
        "assert not {'mosaik', 'zmq', 'quickflex_agents'} & set(sys.modules)"
    )


def test_the_calls_give_what_the_commands_print():
    facts = qf.inspect_grid("five_bus")
    assert facts["power_flow"] == command("inspect", "five_bus")["power_flow"]
    region = qf.find_region("five_bus", "ac", tol=0.01, firm=True)
    printed = command("region", "five_bus", "--formulation=ac", "--tol=0.01", "--firm")
    assert np.allclose(region.firm, printed["firm"])
    answer = qf.disaggregate("five_bus", 9.0, 0.5)
    assert answer.to_dict() == command("disaggregate", "five_bus", "--p=9", "--q=0.5")


def test_a_dispatch_has_matpower_s_optimum():
    assert qf.solve_dispatch("case9", "dc").cost_per_h == pytest.approx(5216.03, abs=0.01)


def test_track_goes_on_past_an_infeasible_row():
    day = qf.track("five_bus", LOADS)
    assert list(day.index) == list(LOADS.index)
    assert list(day.status) == ["ok", "infeasible", "ok"]
    assert np.isnan(day.p_min_mw.iloc[1]) and day.offered_area.iloc[1] == 0
    assert day.offered_area.iloc[2] == pytest.approx(qf.find_region("five_bus").area, rel=1e-3)


def test_a_disaggregation_is_delivered_in_pandapower():
    grid = qf.prepare_grid("five_bus")
    net = qf.to_pandapower(grid)
    for name, power in qf.disaggregate(grid, 1.0, 0.5).setpoints.items():
        net.sgen.loc[net.sgen.quickflex_id == name, ["p_mw", "q_mvar"]] = power
    pp.runpp(net, numba=False)
    assert list(net.res_ext_grid.iloc[0]) == pytest.approx([1.0, 0.5], abs=1e-4)


def test_notices_of_a_grid_opened_on_the_way_are_logged(caplog):
    qf.find_region("five_bus")
    assert "Placed 2 generators" in caplog.text


def test_a_grid_in_the_wrong_role_is_refused():
    with pytest.raises(qf.InputError, match="role='transmission'"):
        qf.solve_dispatch(qf.prepare_grid("five_bus"))
    for call in (qf.find_region, qf.compare):
        with pytest.raises(qf.InputError, match="role='distribution'"):
            call(qf.prepare_grid("five_bus", role="transmission"))


def test_a_forecast_for_another_grid_is_refused():
    forecast = qf.read_forecast(LOADS[:1], qf.prepare_grid("five_bus"))
    assert list(qf.track("five_bus", forecast).status) == ["ok"]
    with pytest.raises(qf.InputError, match="another grid"):
        qf.track(qf.prepare_grid("five_bus", {"flexible": "load:*"}), forecast)


def test_compiling_is_announced_once_and_not_when_cached(tmp_path):
    # One small kernel stands for them all: compiling the whole solver takes too long for a test.
    code = (
        "import sys, numba, numpy as np\n"
        "from quickflex_scenarios.cli.main import main\n"
        "sys.argv = ['quickflex', 'region', 'missing.json']\n"
        "try: main()\n"
        "except SystemExit: pass\n"
        "import quickflex_core.solver\n"
        "numba.njit(lambda: 1)()\n"
        "from quickflex_core.geometry.cuts import clip\n"
        "clip(np.eye(2), 1.0, 0.0, 0.5)"
    )
    first, second = (python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.stderr.count(f"Notice: {NOTICE}") == 1 and not first.stdout
    assert NOTICE not in second.stderr
