import re
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely
from support.two_buses import LIMIT, R, X, exchange, two_buses
from typer.testing import CliRunner

from quickflex_core.geometry import polygon
from quickflex_core.io.load import load_grid
from quickflex_core.region.tracker import RegionTracker
from quickflex_scenarios.cli.main import app


@pytest.mark.parametrize("formulation", ["ac", "distflow"])
def test_two_buses_match_the_closed_form(formulation):
    region = RegionTracker(two_buses(1.0), formulation, tol=1e-4).update()
    setpoints = np.array([each["sgen:0"] for each in region.setpoints])
    assert region.vertices == pytest.approx(exchange(*setpoints.T), abs=1e-6)
    box = np.meshgrid(np.linspace(-1, 1, 401), np.linspace(-1, 1, 401))
    true_area = polygon.to_shape(exchange(*box).reshape(-1, 2)).area
    assert true_area * (1 - 1e-4) <= region.area <= true_area * (1 + 1e-6)
    assert region.area_bound >= true_area * (1 - 1e-6)


@pytest.mark.parametrize(
    ("formulation", "area"),
    [
        ("ac", np.pi * LIMIT**2),
        ("distflow", np.pi * LIMIT**2),
        ("soc", np.pi * LIMIT**2),
        ("lindistflow", 4 * LIMIT**2),
    ],
)
def test_a_rating_gives_a_disc_or_for_lindistflow_a_square(formulation, area):
    region = RegionTracker(two_buses(1.0, limit_pu=LIMIT), formulation).update()
    assert area * (1 - 1e-3) <= region.area <= area * (1 + 1e-6)
    assert region.area_bound >= area * (1 - 1e-6)


@pytest.mark.parametrize("formulation", ["ac", "distflow"])
def test_a_voltage_limit_is_a_circle(formulation):
    region = RegionTracker(two_buses(1.0, vm_max_pu=1.02), formulation, tol=1e-4).update()
    vm_pu = np.abs(1 - complex(R, X) * (region.vertices @ [1, -1j]))
    binds = np.array(["bus:1 vm_max" in limits for limits in region.binding])
    assert binds.sum() > 5
    assert vm_pu[binds] == pytest.approx(1.02, abs=1e-6)
    assert vm_pu.max() < 1.02 + 1e-6


@pytest.fixture(scope="module", params=["five_bus", "ieee13", "ieee37", "ieee123"])
def regions(request):
    grid = load_grid(request.param)
    return {name: RegionTracker(grid, name).update() for name in ("ac", "distflow", "soc")}


def test_ac_and_distflow_agree(regions):
    ac, distflow = regions["ac"], regions["distflow"]
    shared = polygon.area(polygon.intersection([ac.vertices, distflow.vertices]))
    assert ac.status == distflow.status == "ok"
    assert shared >= (1 - 1.5e-3) * max(ac.area, distflow.area)


def test_soc_contains_distflow(regions):
    soc, distflow = regions["soc"], regions["distflow"]
    assert soc.status == "ok"
    assert soc.area > 1.05 * distflow.area
    # Both are inner polygons, so one may cut the other by as much as its own gap.
    left_out = shapely.difference(*map(polygon.to_shape, (distflow.vertices, soc.vertices)))
    assert left_out.area <= soc.area_bound - soc.area


def test_the_manuals_example_works_as_written(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs/formulations.md").read_text(encoding="utf-8")
    (tmp_path / "round_limit.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    commands = re.findall(r"^quickflex (.*)$", page, re.M)
    assert len(commands) == 2
    for command in commands:
        result = CliRunner().invoke(app, command.split())
        assert result.exit_code == 0, result.output
        assert "round_limit:lossless" in result.stdout
    region = RegionTracker(two_buses(1.0, limit_pu=LIMIT), "round_limit:lossless").update()
    assert region.area == pytest.approx(np.pi * LIMIT**2, rel=1e-3)
    assert all(limits == ["line:0 loading"] for limits in region.binding)
