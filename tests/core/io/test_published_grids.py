"""Other people's files, against their own tool's power flow."""

import json
import warnings

import numpy as np
import pandapower as pp
import pytest
from scipy.io import loadmat
from support.grid_checks import assert_same_flow, solved

from quickflex_core.errors import InputError
from quickflex_core.grid.topology import bus_count, is_radial
from quickflex_core.io.load import load_grid
from quickflex_core.io.matpower.script import run_script
from quickflex_core.io.pandapower.to_net import to_pandapower
from quickflex_core.powerflow.balanced import power_flow


def reference(folder):
    return json.loads((folder / "reference.json").read_text())["cases"]


def test_matpower_cases(data_dir):
    cases = reference(data_dir / "matpower")
    assert len(cases) > 10
    for name, expected in cases.items():
        path = data_dir / "matpower" / f"{name}.m"
        grids = [load_grid(path, pcc=str(bus)) for bus in expected["slack_buses"]]
        flows = [power_flow(grid) for grid in grids]
        assert sum(map(bus_count, grids)) == expected["buses"]
        assert all(map(is_radial, grids)) == expected["radial"]
        assert sum(1e3 * f.losses_mw for f in flows) == pytest.approx(expected["loss_kw"], rel=1e-5)
        assert min(f.vm_pu.min() for f in flows) == pytest.approx(expected["vmin_pu"], abs=1e-6)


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
        "reference/baran33.json",
        "reference/cigre_mv.json",
        "reference/oberrhein_a.json",
        "reference/simbench_mv_rural.json",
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
