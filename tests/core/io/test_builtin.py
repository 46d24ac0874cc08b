import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from support.grid_checks import assert_same_flow, solved

from quickflex_core.grid.conditions import Conditions
from quickflex_core.io import builtin
from quickflex_core.io.builtin.make_tables import MASTERS, write_tables
from quickflex_core.io.load import load_grid
from quickflex_core.io.pandapower.to_net import to_pandapower
from quickflex_core.powerflow.balanced import power_flow


@pytest.mark.parametrize(
    ("name", "demand_mw", "generators", "share"),
    [
        ("five_bus", 2.5, 2, 1.5),
        ("ieee13", 3.466, 4, 1.5),
        ("ieee37", 2.457, 6, 2.0),
        ("ieee123", 3.49, 15, 2.0),
    ],
)
def test_feeders(name, demand_mw, generators, share):
    grid = load_grid(name)
    elements, base = grid.elements, Conditions.of(grid)
    assert elements.p_mw.sum() == pytest.approx(demand_mw, rel=1e-3)
    assert len(elements.resources) == generators
    assert elements.max_p_mw[elements.resources].sum() == pytest.approx(share * demand_mw, rel=1e-3)
    assert_same_flow(grid, solved(to_pandapower(grid)), tolerance=1e-5)
    for scale in (0.3, 0.65, 1.0):
        conditions = replace(base, p_mw=scale * base.p_mw, q_mvar=scale * base.q_mvar)
        assert power_flow(grid, conditions).violations(grid) == []


def test_they_load_without_the_heavy_libraries():
    code = (
        "import sys; from quickflex_core.io.load import load_grid; load_grid('ieee123');"
        "assert not {'pandapower', 'pandas', 'opendssdirect'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", MASTERS)
def test_the_tables_are_what_the_converter_writes(data_dir, tmp_path, name):
    pytest.importorskip("opendssdirect")
    write_tables(data_dir / "opendss" / name / MASTERS[name], tmp_path)
    for table in ("buses.csv", "branches.csv", "elements.csv"):
        kept = pd.read_csv(Path(builtin.__file__).parent / name / table)
        written = pd.read_csv(tmp_path / table)
        pd.testing.assert_frame_equal(written, kept, atol=1e-7, check_dtype=False)
