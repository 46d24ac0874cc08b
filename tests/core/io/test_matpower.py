import contextlib
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from quickflex_core.errors import InputError
from quickflex_core.grid.model import Cost
from quickflex_core.io.load import load_grid
from quickflex_core.io.matpower.script import run_script
from quickflex_core.powerflow.balanced import power_flow

CASE = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ % kW and ohms
  1 3   0   0 0 0 1 1 0 20 1 1   1;
  7 1 900 300 0 0 1 1 0 20 1 1.1 0.9;
  9 2 400   0 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1 0 0 9 -9 1.02 10 1 9 0; 7 1 0 1 -1 1 10 0 1 0; 9 0.5 0 1 -1 1.01 10 1 2 0];
mpc.branch = [
  1 7 2 4 0 5 0 0 0 0 1 -30 30
  7 9 4 8 0 0 0 0 0 0 1 0 0
];
mpc.bus_name = {'a%b'; 'it''s ]'; "c"};
define_constants;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (mpc.bus(1, BASE_KV)^2 / mpc.baseMVA);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""
NEXT_LINE = CASE.count("\n") + 1


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("matpower") / "tiny.m"

    def read(text, **options):
        path.write_text(text, encoding="utf-8")
        return load_grid(path, **options)

    return read


def value_of(expression):
    return run_script(f"a = [1 2; 3 4];\nmpc.x = {expression};")["x"].tolist()


def test_a_case_with_conversions(read):
    grid = read(CASE)
    assert grid.elements.ids == ("gen:3", "load:7", "load:9")
    assert grid.elements.p_mw.tolist() == [0.5, 0.9, 0.4]
    assert grid.elements.flexible.tolist() == [True, False, False]
    assert grid.branches.r_pu.tolist() == [0.05, 0.1]
    assert grid.branches.limit_from_pu.tolist() == [0.5, np.inf]
    assert not grid.branches.limits_current.any()
    assert np.degrees(grid.branches.angle_max_rad) == pytest.approx([30, np.inf])
    assert power_flow(grid).vm_pu[[0, 2]] == pytest.approx([1.02, 1.01])
    assert read(CASE, role="transmission").elements.ids[0] == "gen:1"


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[1 -2, 3 - 4 5-6 +7]", [[1, -2, -1, -1, 7]]),
        ("[50/3 -50/3 12/sqrt(4) (1 -2)]", [[50 / 3, -50 / 3, 6, -1]]),
        ("[-2^2 2^-1 2^3^2 1d2 1.e1 .5 -Inf]", [[-4, 0.5, 64, 100, 10, 0.5, -np.inf]]),
        ("[1 2 ... more\n 3\n% note\n 4,5,6 % note\n]", [[1, 2, 3], [4, 5, 6]]),
        ("[1\n%{\n2\n%}\n3]", [[1], [3]]),
        ("[\n1 - 2 0\n3 -4\n]", [[-1, 0], [3, -4]]),
        ("[a' a(:, end)]", [[1, 3, 2], [2, 4, 4]]),
        ("1./a(1, :).^2", [[1, 0.25]]),
        ("a(a(:, 1) > 2, 1:2)", [[3, 4]]),
        ("ones(size(a, 1), 1) * 3", [[3], [3]]),
        ("6:-2:1+1", [[6, 4, 2]]),
    ],
)
def test_expressions_mean_what_they_do_in_matlab(expression, expected):
    assert value_of(expression) == expected


def test_rows_can_be_added_and_deleted(read):
    grid = read(CASE + "mpc.gen(end+1, :) = mpc.gen(3, :) ; mpc.gen(2, :) = [], disp('done')")
    assert grid.elements.ids[:2] == ("gen:2", "gen:3")


def test_other_names_and_version_one(read):
    assert len(read(CASE.replace("mpc", "s")).buses) == 3
    old = CASE.replace("mpc.", "").replace("mpc =", "[baseMVA, bus, gen, branch] =")
    assert read(old).branches.r_pu.tolist() == [0.05, 0.1]


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, PD) = mystery(mpc.bus(:, PD));",
        "k = mystery(2); mpc.bus(:, PD) = k * mpc.bus(:, PD);",
        "for i = 1:3, mpc.bus(i, PD) = 0; end",
        "if 1, mpc.baseMVA = 1; end",
        "x = evalc('mpc.baseMVA = 1');",
        "other_script",
        "load other.mat",
        "clear mpc",
        "[mpc, x] = deal(1, 2);",
        "mpc.('bus') = 1;",
        "mpc(1).baseMVA = 1;",
        "mpc.baseMVA += 1;",
        "mpc.baseMVA = sqrt(-1);",
        "mpc.baseMVA = 2i;",
        "mpc.bus = mpc.bus * mpc.bus;",
        "mpc.bus(0, 1) = 1;",
        "mpc.bus(:, PD) = [1 2];",
        "mpc.bus = zeros(1e6, 1e6);",
        "mpc.bus(1e7, 1e7) = 1;",
        "mpc.baseMVA = " + "(" * 51 + "1" + ")" * 51,
        "mpc.gen = [1 2",
    ],
    ids=lambda statement: statement[:30],
)
def test_what_is_not_understood_is_refused_by_line(read, statement):
    with pytest.raises(InputError, match=rf"tiny.m, line {NEXT_LINE}: "):
        read(CASE + statement)


def test_what_cannot_change_the_data_is_passed_over(read):
    grid = read(CASE + "note = datestr(now); mpc.extra.why = note;\nreturn\nmpc.baseMVA = 1;")
    assert grid.base_mva == 10
    assert any("extra.why" in notice for notice in grid.notices)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7 1 900 300", "7 1 900", "line 6: this row has 12 cells, the others 13"),
        ("7 9 4 8", "7 8 4 8", "branch:2: an end is not in the bus matrix"),
        ("9 2 400", "7 2 400", "bus:7: the number is used twice"),
        ("mpc.version = '2';", "mpc.dcline = [1 7 1 5];", "dcline:1: this kind"),
        ("mpc.gen =", "gen =", "no gen matrix"),
    ],
)
def test_bad_cases(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(CASE.replace(old, new))


def test_costs(read):
    costs = "mpc.gencost = [2 0 0 4 {} 2 3 4 0 0; 2 0 0 1 0 0 0 0 0 0; 1 0 0 3 0 5 1 15 2 45];"
    grid = read(CASE + costs.format(0), role="transmission")
    assert grid.elements.cost[:2].tolist() == [
        Cost(per_mw2h=2, per_mwh=3, fixed_per_h=4),
        Cost(segments=((10, 5), (30, -15))),
    ]
    with pytest.raises(InputError, match="gen:1: a cost of higher order"):
        read(CASE + costs.format(1), role="transmission")


@pytest.mark.parametrize("as_struct", [True, False])
def test_mat_files(read, tmp_path, as_struct):
    case = {name: run_script(CASE)[name] for name in ("baseMVA", "bus", "gen", "branch")}
    workspace = {"feeder": case, "other": 1} if as_struct else case
    savemat(tmp_path / "tiny.mat", workspace, do_compression=as_struct)
    assert power_flow(load_grid(tmp_path / "tiny.mat")).p_mw == power_flow(read(CASE)).p_mw


@given(
    st.lists(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3), min_size=1, max_size=4),
    st.sampled_from([" ", "\t", ", ", " , ", ",", " ...\n "]),
    st.sampled_from([";", "\n", ";\n", " ; % it's ]\n", "\n\n% 1 2 3\n"]),
)
def test_any_layout_of_a_matrix_reads_back(rows, between_cells, between_rows):
    text = between_rows.join(between_cells.join(map(repr, row)) for row in rows)
    assert value_of(f"[\n{text}{between_rows}]") == rows


def _combined(parts):
    return st.builds("{}{}{}".format, parts, st.sampled_from([" + ", " - ", "*", "*-"]), parts) | (
        st.builds("({})/{}".format, parts, st.integers(1, 9))
    )


@given(st.recursive(st.integers(0, 99).map(str), _combined, max_leaves=8))
def test_arithmetic_agrees_with_python(expression):
    assert math.isclose(value_of(expression)[0][0], eval(expression), abs_tol=1e-9)


PIECES = re.findall(r"\w+|\s+|.", CASE)


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(PIECES) - 1),
            st.sampled_from([*"[](){};:,='\"%.^-\n", "", "NaN", "Inf", "end", "1e999", "0", "[]"]),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_case_gives_a_grid_or_a_message(read, damage):
    pieces = [dict(damage).get(place, piece) for place, piece in enumerate(PIECES)]
    with contextlib.suppress(InputError):
        grid = read("".join(pieces))
        assert np.isfinite(grid.branches.r_pu).all() and np.isfinite(grid.elements.p_mw).all()


BATTERY = "1 2 .5 .4 .9 .9 1 -.3 .2 0 0"


@pytest.mark.parametrize("row", [f"7 0 0 {BATTERY} 0 0", f"7 0 0 {BATTERY} 0", f"7 {BATTERY} 0"])
def test_powermodels_storage_in_each_of_its_layouts(read, row):
    units = read(f"{CASE}mpc.storage = [{row} 0; {row} 1];").elements
    assert [name for name in units.ids if name.startswith("storage")] == ["storage:2"]
    expected = {"flexible": True, "min_p_mw": -0.4, "max_p_mw": 0.5, "min_q_mvar": -0.3}
    expected |= {"max_q_mvar": 0.2, "rating_mva": 1, "energy_mwh": 1, "max_energy_mwh": 2}
    expected |= {"efficiency": 0.9, "bus": 1}
    found = {name: getattr(units, name)[units.row_of["storage:2"]] for name in expected}
    assert found == pytest.approx(expected)


def test_storage_draws_its_power_and_its_losses_are_named(read):
    grid = read(f"{CASE}mpc.storage = [7 .1 .05 1 2 .5 .4 .8 .9 1 -.3 .2 .1 0 0 0 1];")
    as_load = read(CASE.replace("900 300", "1000 350"))
    assert power_flow(grid).q_mvar == pytest.approx(power_flow(as_load).q_mvar)
    assert sum(notice.startswith("storage:1: the") for notice in grid.notices) == 2
    with pytest.raises(InputError, match="the storage matrix has 3 columns"):
        read(f"{CASE}mpc.storage = [7 0 1];")


@pytest.mark.parametrize("count", [1, 2])
def test_powermodels_switches(read, count):
    moved = CASE.replace("  7 1 900 300", "  8 1 900 300 0 0 1 1 0 20 1 1.1 0.9;\n  7 1 0 0")
    rows = "1 9 0 0 0 5 1; 1 9 0 0 1 5 0; " + "7 8 0 0 1 0.5 1; " * count
    grid = read(f"{moved}mpc.switch = [{rows}];")
    flow = power_flow(grid)
    assert flow.p_mw == pytest.approx(power_flow(read(CASE)).p_mw, rel=1e-5)
    loadings = [each.value for each in flow.violations(grid) if "switch:3" in str(each)]
    assert loadings == pytest.approx([math.hypot(0.9, 0.3) / 0.5] * (count == 1), rel=1e-4)


def test_further_ratings_are_applied_or_named(read):
    ramps = "mpc.gen = [mpc.gen zeros(3, 11)]; mpc.gen(3, [RAMP_10 RAMP_30 RAMP_Q]) = [1 6 2];"
    grid = read(f"{CASE}mpc.branch(:, RATE_B) = 5; {ramps}", role="transmission")
    assert grid.elements.ramp_mw_per_min[grid.elements.row_of["gen:3"]] == 0.1
    assert "branch:2: rateB is not applied, only rateA." in grid.notices
    assert any("gen:3" in notice and "ramp_q is not applied" in notice for notice in grid.notices)
