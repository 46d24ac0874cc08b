"""Other people's files, against their own tool's power flow."""

import json
import warnings
from importlib.metadata import distribution

import numpy as np
import pandapower as pp
import pytest
from scipy.io import loadmat
from support.grid_checks import assert_same_flow, solved
from support.reference import REFERENCE, reference_net

from quickflex_core.errors import InputError
from quickflex_core.grid.topology import bus_count, is_radial
from quickflex_core.io.load import load_grid
from quickflex_core.io.matpower.script import run_script
from quickflex_core.io.pandapower.to_net import to_pandapower
from quickflex_core.powerflow.balanced import power_flow

# MATPOWER's cases, with the results of PYPOWER 5.1.21's power flow.
MATPOWER = [
    ("case4_dist", [1], 4, True, 52.791, 1.043093),
    ("case9", [1], 9, False, 4641.0215, 0.995631),
    ("case14", [1], 14, False, 13393.2724, 1.01),
    ("case15nbr", [1], 15, True, 41.6097, 0.962085),
    ("case16ci", [1, 2, 3], 16, True, 312.7765, 0.981127),
    ("case18", [51], 18, True, 260.188, 1.026771),
    ("case28da", [1], 28, True, 68.8195, 0.91247),
    ("case30", [1], 30, False, 2443.8031, 0.960624),
    ("case33bw", [1], 33, True, 202.6771, 0.91309),
    ("case69", [1], 69, True, 224.9917, 0.909188),
    ("case85", [1], 85, True, 299.3075, 0.87389),
    ("case141", [1], 141, True, 632.6956, 0.927862),
    ("case533mt_hi", [1], 533, True, 175.1235, 0.958748),
    ("case1197", [1], 1197, True, 54.8353, 0.922502),
]


def reference(folder):
    return json.loads((folder / "reference.json").read_text())["cases"]


@pytest.mark.parametrize(("name", "slacks", "buses", "radial", "losses_kw", "vm_min_pu"), MATPOWER)
def test_matpower_cases(name, slacks, buses, radial, losses_kw, vm_min_pu):
    path = distribution("matpower").locate_file(f"matpower/data/{name}.m")
    grids = [load_grid(path, pcc=str(bus)) for bus in slacks]
    flows = [power_flow(grid) for grid in grids]
    assert (sum(map(bus_count, grids)), all(map(is_radial, grids))) == (buses, radial)
    assert sum(1e3 * flow.losses_mw for flow in flows) == pytest.approx(losses_kw, rel=1e-5)
    assert min(flow.vm_pu.min() for flow in flows) == pytest.approx(vm_min_pu, abs=1e-6)


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_grids(name):
    assert_same_flow(load_grid(reference_net(name)), solved(reference_net(name)))


@pytest.mark.parametrize(
    "name", ["ieee13", "ieee37", "ieee123", "ieee34", "european_lv", "ieee8500"]
)
def test_opendss_feeders(data_dir, name, monkeypatch, tmp_path):
    engine = pytest.importorskip("opendssdirect").NewContext()
    expected = reference(data_dir / "opendss")[name]
    master = data_dir / "opendss" / expected["master"]
    grid = load_grid(master)
    flow = power_flow(grid)
    assert (bus_count(grid), is_radial(grid)) == (expected["buses"], True)
    source_mva = complex(expected["source_p_kw"], expected["source_q_kvar"]) / 1e3
    # OpenDSS makes the European feeder's loads impedances, as they sit above their vmaxpu.
    share = 0.06 if name == "european_lv" else 0.02
    assert complex(flow.p_mw, flow.q_mvar) == pytest.approx(source_mva, rel=share)
    monkeypatch.chdir(tmp_path)
    for command in (f'redirect "{master}"', *expected["extra_commands"], "solve"):
        engine.Text.Command(command)
    for bus, node in grid.node_of_bus.items():
        engine.Circuit.SetActiveBus(bus)
        assert flow.vm_pu[node] == pytest.approx(np.mean(engine.Bus.puVmagAngle()[::2]), abs=0.005)


@pytest.mark.parametrize(
    "name",
    [
        "wild/erigrid/power_grid_model.json",
        "wild/pandapower_old/example_1.6.1.json",
        "wild/pandapower_old/example_3.1.2.json",
        "wild/simbench_ehv_hv/net.json",
    ],
)
def test_pandapower_files(data_dir, name):
    with warnings.catch_warnings(action="ignore"):
        net = pp.from_json(str(data_dir / name))
    assert_same_flow(load_grid(data_dir / name), solved(net))


def test_a_net_with_curves_and_controllers_converts(data_dir):
    grid = load_grid(data_dir / "wild/pandapower_old/example_3.1.2.json")
    with warnings.catch_warnings(action="ignore"):
        net = pp.from_json_string(pp.to_json(to_pandapower(grid)))
    assert_same_flow(grid, solved(net))


@pytest.mark.parametrize(
    "name",
    ["banshee/Feeder1BansheeSimple.m", "tdnetgen/dn_template.mat", "tdnetgen/tn_template.mat"],
)
def test_wild_matpower_cases_satisfy_matpowers_equations(data_dir, name):
    path = data_dir / "wild" / name
    is_script = path.suffix == ".m"
    case = run_script(path.read_text()) if is_script else loadmat(path, simplify_cells=True)["mpc"]
    bus, gen, branch = (np.atleast_2d(case[table]) for table in ("bus", "gen", "branch"))
    base_mva, row = np.ravel(case["baseMVA"])[0], {number: n for n, number in enumerate(bus[:, 0])}
    flow = power_flow(load_grid(path))
    voltage = flow.vm_pu * np.exp(1j * flow.va_rad)
    drawn_mva = bus[:, 2] + 1j * bus[:, 3] + (bus[:, 4] - 1j * bus[:, 5]) * flow.vm_pu**2
    for one, other, r, x, b, _, _, _, tap, shift, status, *_ in branch:
        ends = [row[one], row[other]]
        inner = voltage[ends] / [(tap or 1) * np.exp(1j * np.radians(shift)), 1]
        current = (inner - inner[::-1]) / complex(r, x) + 0.5j * b * inner
        drawn_mva[ends] += status * base_mva * inner * current.conj()
    for number, p_mw, q_mvar, _, _, vm_pu, *_ in gen[gen[:, 7] > 0]:
        drawn_mva[row[number]] -= complex(p_mw, q_mvar)
        assert bus[row[number], 1] == 1 or flow.vm_pu[row[number]] == pytest.approx(vm_pu)
    np.testing.assert_allclose(drawn_mva.real[bus[:, 1] != 3], 0, atol=1e-6)
    np.testing.assert_allclose(drawn_mva.imag[bus[:, 1] == 1], 0, atol=1e-6)
    assert flow.vm_pu.min() > 0.9


def test_a_one_phase_circuit_with_no_loads_or_bases(data_dir):
    engine = pytest.importorskip("opendssdirect").NewContext()
    master = data_dir / "wild/nlaws_38/master.dss"
    vm_pu = power_flow(load_grid(master)).vm_pu
    engine.Text.Commands(f'redirect "{master}"\nsolve')
    assert 1e3 * vm_pu == pytest.approx(engine.Circuit.AllBusVMag(), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("heig_trey/trey_data.xlsx", "not written by pandapower's to_excel"),
        ("hermann/case_24TSO_3DSO.m", "branch matrix has 9 columns"),
        ("hermann/casedata_3busTSO_9busDSO.m", "branch matrix has 9 columns"),
    ],
)
def test_files_in_private_formats_are_refused(data_dir, name, cause):
    with pytest.raises(InputError, match=cause):
        load_grid(data_dir / "wild" / name)


def test_a_pandapower_2_workbook_whose_loads_are_zero_draws_its_iron_losses(data_dir):
    """pandapower 3 cannot open it. Its one transformer has a pfe_kw of 1.65."""
    grid = load_grid(data_dir / "wild/pylovo/pylovo3.xlsx")
    assert (len(grid.buses), (grid.elements.kind == "load").sum()) == (44, 123)
    assert power_flow(grid).p_mw == pytest.approx(1.65e-3, rel=1e-4)


def test_a_case_with_a_storage_table_has_pandapower_s_power_flow(data_dir):
    """The values are runpp's, on the case's buses, generators and branches. Its storage is idle."""
    flow = power_flow(load_grid(data_dir / "wild/flexplan/cigre_mv_eu.m"))
    assert (flow.p_mw, flow.q_mvar) == pytest.approx((45.576176, 16.873349), abs=1e-6)
