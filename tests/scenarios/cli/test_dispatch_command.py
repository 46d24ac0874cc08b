import json
import re

import pytest
from typer.testing import CliRunner

from quickflex_scenarios.cli.main import app

CASE = """function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
 1 3 0 0 0 0 1 1 0 220 1 1.1 0.9;
 7 1 LOAD 10 0 0 1 1 0 220 1 1.1 0.9;
];
mpc.gen = [1 0 0 100 -100 1 100 1 200 0];
mpc.branch = [1 7 0 0.05 0 80 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.1 20 5];
"""


def dispatch(tmp_path, load_mw, *flags):
    path = tmp_path / "pair.m"
    path.write_text(CASE.replace("LOAD", str(load_mw)))
    return CliRunner().invoke(app, ["dispatch", str(path), *flags])


@pytest.mark.parametrize("formulation", ["ac", "dc"])
def test_json_gives_the_cost_and_the_prices(tmp_path, formulation):
    printed = json.loads(dispatch(tmp_path, 50, "--json", "--formulation", formulation).stdout)
    assert printed["cost"] == pytest.approx(0.1 * 50**2 + 20 * 50 + 5)
    assert printed["buses"]["bus:7"]["price_per_mwh"] == pytest.approx(30, rel=1e-5)


def test_a_grid_that_cannot_balance_exits_with_3_and_says_where(tmp_path):
    result = dispatch(tmp_path, 95, "--json", "--formulation", "dc")
    assert result.exit_code == 3
    assert json.loads(result.stdout)["slack"] == {"bus:7": pytest.approx([15, 0], abs=1e-4)}
    assert "15 MW" in result.stderr
    shed = dispatch(tmp_path, 95, "--slack-per-mwh", "500", "--formulation", "dc")
    assert shed.exit_code == 0 and "lacks 15 MW" in shed.stdout
    assert re.search(r"Penalty for slack per hour +7,500.00", shed.stdout)
    assert "has a surplus of" in dispatch(tmp_path, -5, "--formulation", "dc").stdout


def test_tables_and_a_figure(tmp_path):
    result = dispatch(tmp_path, 50, "--plot", str(tmp_path / "dispatch.svg"))
    assert "1,255.00" in result.stdout
    assert "Nodal price" in (tmp_path / "dispatch.svg").read_text()
    assert dispatch(tmp_path, 50, "--formulation", "soc").exit_code == 2
