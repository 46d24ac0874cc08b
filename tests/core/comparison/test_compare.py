import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from support.two_buses import LIMIT, R, X, exchange, two_buses
from typer.testing import CliRunner

from quickflex_core.base.tables import concatenate, take
from quickflex_core.comparison import compare
from quickflex_core.errors import InfeasibleError
from quickflex_core.io.load import load_grid
from quickflex_scenarios import paper
from quickflex_scenarios.cli.main import app
from quickflex_scenarios.output import comparison as comparison_output
from quickflex_scenarios.output.plots.comparison import PANELS, plot_panels


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture(scope="module")
def disc():
    return compare(two_buses(1.0, limit_pu=LIMIT))


def test_a_square_is_measured_against_its_disc(disc):
    square = disc.to_frame().set_index("formulation").loc["lindistflow"]
    assert square.area_ratio == pytest.approx(4 / np.pi, rel=2e-3)
    assert square.outside_share == pytest.approx(1 - np.pi / 4, abs=2e-3)
    assert square.missed_share == pytest.approx(0, abs=1e-6)


def test_the_methods_get_equal_solves(disc):
    solves = disc.methods[0].region.solves
    assert [entry.region.solves for entry in disc.methods] == [
        solves,
        solves,
        -(-solves // 4) * 4,
        solves,
    ]


def test_the_squares_corners_are_explained_by_an_overload(disc):
    corners = [
        vertex
        for vertex in disc.vertices
        if vertex.formulation == "lindistflow" and min(abs(vertex.p_mw), abs(vertex.q_mvar)) > 0.499
    ]
    assert len(corners) == 4
    for corner in corners:
        delivered = exchange(-corner.p_mw, -corner.q_mvar)
        assert (corner.ac_p_mw, corner.ac_q_mvar) == pytest.approx(delivered, abs=1e-6)
        assert corner.ac_max_loading_percent == pytest.approx(100 * np.hypot(*delivered) / LIMIT)
        assert corner.outside_mva == pytest.approx(LIMIT * (np.sqrt(2) - 1), abs=1e-3)
        assert corner.binding == ("line:0 loading",)
        assert corner.ac_violations[0].startswith("line:0 carries 1")


def test_the_cones_slack_is_the_current_that_no_flow_causes():
    vertices = compare(two_buses(0.2, limit_pu=LIMIT), ["soc"]).vertices
    loose = [vertex for vertex in vertices if vertex.cone_branch]
    assert {vertex.formulation for vertex in loose} == {"soc"}
    vertex = max(loose, key=lambda vertex: vertex.p_mw + vertex.q_mvar)
    slack = LIMIT**2 - vertex.p_mw**2 - vertex.q_mvar**2
    assert vertex.cone_slack_mva2 == pytest.approx(slack, rel=1e-4)
    assert (vertex.false_losses_mw, vertex.false_losses_mvar) == pytest.approx(
        (R * slack, X * slack), rel=1e-4
    )
    assert all(each.ac_error_mva < 1e-6 for each in vertices if each.formulation == "distflow")


def test_a_meshed_grid_is_compared_under_ac_alone():
    grid = load_grid("five_bus")
    tie = replace(take(grid.branches, [1]), ids=("line:tie",), from_bus=0, to_bus=4)
    result = compare(replace(grid, branches=concatenate([grid.branches, tie])))
    assert [entry.region.formulation for entry in result.formulations] == ["ac"]
    assert "meshed" in result.notices[0]
    assert len(result.methods) == 4


def test_a_point_has_no_ratios_and_an_infeasible_grid_is_an_error():
    grid = two_buses(1.0, limit_pu=LIMIT)
    point = compare(replace(grid, elements=replace(grid.elements, flexible=False)), ["lindistflow"])
    assert [entry.area_ratio for entry in point.formulations] == [None, None]
    comparison_output.print_comparison(point, vertices=True)
    assert all(plot_panels(kind, [point]).axes for kind in PANELS)
    with pytest.raises(InfeasibleError, match="line:0"):
        compare(replace(grid, elements=replace(grid.elements, min_p_mw=0.9)), [])


def test_a_name_stays_text_in_a_spreadsheet(disc):
    text = io.StringIO()
    comparison_output.write_csv(text, [replace(disc, grid="=1+1")], ["methods"])
    assert text.getvalue().splitlines()[1].startswith("'=1+1,")


def test_text_csv_and_json_give_the_same_figures():
    printed = json.loads(run("compare", "five_bus", "--json").stdout)
    rows = list(csv.DictReader(io.StringIO(run("compare", "five_bus", "--csv").stdout)))
    entries = printed["formulations"] + printed["methods"]
    assert [float(row["area"]) for row in rows] == [entry["area"] for entry in entries]
    text = run("compare", "five_bus", "--explain").stdout
    assert all(f"{entry['area']:.5g}" in text for entry in entries)
    assert "The vertices of soc" in text


def test_a_folder_gets_every_table_and_figure_and_is_not_overwritten(tmp_path):
    arguments = ("compare", "five_bus", "--formulation", "soc", "--out", tmp_path)
    assert run(*arguments, "--plot", tmp_path / "all.png").exit_code == 0
    figures = {f"{kind}.{suffix}" for kind in PANELS for suffix in ("png", "svg", "pdf")}
    tables = {"formulations.csv", "methods.csv", "vertices.csv", "comparisons.json"}
    assert {path.name for path in tmp_path.iterdir()} == figures | tables | {"all.png"}
    assert run(*arguments).exit_code == 2


def test_region_takes_a_method():
    printed = json.loads(
        run("region", "five_bus", "--method", "radial", "--solves", 6, "--json").stdout
    )
    assert printed["solves"] == 6
    assert len(printed["setpoints"]) == len(printed["vertices"])
    sampled = json.loads(
        run("region", "five_bus", "--method", "mc", "--solves", 20, "--json").stdout
    )
    assert sampled["area_bound"] is None
    assert run("region", "five_bus", "--method", "radial", "--firm").exit_code == 2


def test_the_papers_claims_are_measured():
    grid = paper.with_generators("ieee13", 8)
    capacity_mw = grid.elements.max_p_mw[grid.elements.resources].sum()
    assert capacity_mw == pytest.approx(
        1.5 * grid.elements.p_mw[grid.elements.kind == "load"].sum()
    )
    row = paper.solves_for_accuracy(grid)
    assert 0 < row["rule at 0.1%: missed (%)"] < row["rule at 1%: missed (%)"] < 2
    assert 4 < row["within 1% after"] < row["within 0.1% after"]
    shares = paper.methods_at(load_grid("five_bus"), 12)
    assert shares["monte-carlo"] < shares["epsilon-constraint"] < shares["quickflex"] <= 100
