"""CGMES, judged by PowSyBl's own reading and power flow, and by a file's solved state."""

import zipfile

import numpy as np
import pytest
from support.cgmes import small_model, write_zip

import quickflex_core as qf
from quickflex_core.io.load import load_grid

pytest.importorskip("lxml")


def write_folder(folder, files):
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize("version", [2, 3])
def test_the_power_flow_is_powsybl_s_and_the_limits_are_kept(tmp_path, version):
    powsybl = pytest.importorskip("pypowsybl")
    path = write_zip(tmp_path / "grid.zip", small_model(version).files())
    network = powsybl.network.load(path)
    own = {"slackBusSelectionMode": "LARGEST_GENERATOR", "newtonRaphsonConvEpsPerEq": "1e-9"}
    settings = {"distributed_slack": False, "use_reactive_limits": False}
    settings = powsybl.loadflow.Parameters(**settings, provider_parameters=own)
    assert powsybl.loadflow.run_ac(network, settings)[0].status_text == "Converged"

    grid = qf.prepare_grid(path, {"controls": ["trafo:*"]})
    flow, low = qf.power_flow(grid), grid.node_of_bus["low"]
    lines = network.get_lines()
    assert flow.p_mw == pytest.approx(lines.p1.sum(), abs=1e-4)
    assert flow.q_mvar == pytest.approx(lines.q1.sum(), abs=1e-4)
    theirs = network.get_buses().loc[network.get_loads().bus_id["low_load"]]
    assert 20 * flow.vm_pu[low] == pytest.approx(theirs.v_mag, abs=1e-5)
    assert np.degrees(flow.va_rad[low]) == pytest.approx(theirs.v_angle, abs=1e-4)

    assert grid.node_of_bus["fused"] == low
    assert [grid.buses.vm_min_pu[low], grid.buses.vm_max_pu[low]] == pytest.approx([0.95, 1.08])
    for table, name, kv, ka in (("line", "tie", 110, 0.5), ("trafo", "one", 20, 0.9)):
        [index] = grid.source_net[table].query(f"name == '{name}'").index
        limit_pu = grid.branches.limit_to_pu[grid.branches.row_of[f"{table}:{index}"]]
        assert limit_pu * grid.base_mva == pytest.approx(3**0.5 * kv * ka)
    [tap] = [member for control in grid.controls for member in control.members]
    assert (tap.low, tap.position, tap.high) == (1, 12, 19)
    assert any(text.startswith("Phase shifters") for text in grid.notices)


def test_a_folder_with_inverters_in_a_scenario(tmp_path, monkeypatch):
    from quickflex_scenarios import load_scenario
    from quickflex_scenarios.run.identity import identity

    model, connection = small_model(3), "PowerElectronicsConnection"
    for kind, name, p_mw in (("PhotoVoltaicUnit", "sun", -3), ("BatteryUnit", "cell", 1)):
        limits = "PowerElectronicsUnit.minP=-2 PowerElectronicsUnit.maxP=4"
        model.add(kind, f"{name}_unit", f"{limits} PowerElectronicsUnit.{connection}=#{name}")
        model.equipment(connection, name, "fused", SSH=f"{connection}.p={p_mw} {connection}.q=0")
    folder = write_folder(tmp_path / "north", model.files())
    (tmp_path / "day.toml").write_text(
        '[time]\nstart = "2026-01-01T00:00:00Z"\nintervals = 1\n[tso]\ngrid = "case14"\n'
        '[[dso]]\nname = "north"\ngrid = "north"\nbus = 4\n'
    )
    scenario = load_scenario(tmp_path / "day.toml")
    assert scenario.dso[0].grid == str(folder)
    elements = qf.prepare_grid("north", base_dir=tmp_path).elements
    sun, cell = elements.row_of["sgen:0"], elements.row_of["storage:0"]
    assert (elements.p_mw[sun], elements.p_mw[cell]) == (3, 1)
    before = identity(scenario)
    (folder / "grid_SSH.xml").write_text(model.files()["grid_SSH.xml"].replace(">30<", ">31<"))
    assert identity(scenario) != before


def test_a_real_export_matches_its_solved_state(data_dir):
    grid = load_grid(data_dir / "wild/cgmes/cgmes_simbench.zip", role="transmission")
    assert "agrees with the file's solved state within 0.0000 pu" in grid.notices[0]
    assert "0.00°, over 605 buses" in grid.notices[0]


def changed(name, old, new):
    files = small_model(2).files()
    assert old in files[name]
    return files | {name: files[name].replace(old, new)}


ENTITY = '?><!DOCTYPE r [<!ENTITY e SYSTEM "beside.txt">]>'


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (changed("grid_EQ.xml", "?>", ENTITY), "grid_EQ.xml: it has a DOCTYPE"),
        (changed("grid_EQ.xml", "</rdf:RDF>", ""), "grid_EQ.xml: not readable"),
        (changed("grid_SSH.xml", ">30<", ">3O<"), "EnergyConsumer 'low_load': p is not a number"),
        (changed("grid_SSH.xml", "SteadyState", "Other"), "it lacks the SSH profile"),
        (changed("grid_TP.xml", "Topology", "Other"), r"Add the topology \(TP\)"),
        (changed("grid_EQ.xml", "cim:Fuse", "cim:VsConverter"), "'fuse': DC links are not"),
        (changed("grid_EQ.xml", "cim:Fuse", "cim:Cut"), "Cut 'fuse': this kind of element is not"),
        ({"Master.dss": "clear"}, "it holds no CGMES files"),
    ],
)
def test_a_model_that_cannot_be_read_says_why(tmp_path, files, message):
    with pytest.raises(qf.InputError, match=f"^grid.zip: .*{message}"):
        load_grid(write_zip(tmp_path / "grid.zip", files))


def test_the_limit_on_size_holds_for_what_zips_inside_zips_unpack_to(tmp_path):
    with zipfile.ZipFile(tmp_path / "inner.zip", "w") as archive:
        archive.writestr("grid_EQ.xml", "<a/>")
        archive.filelist[0].file_size = 501 * 10**6
    path = write_zip(tmp_path / "grid.zip", {"a.zip": (tmp_path / "inner.zip").read_bytes()})
    with pytest.raises(qf.InputError, match="unpacked: 501 MB is past the limit of 500 MB"):
        load_grid(path)


@pytest.mark.parametrize(
    ("name", "text", "way"),
    [
        ("grid.dgs", "", "PowerFactory.* export the grid as CGMES"),
        ("grid.txt", "$$General;ID(a:40)\n$$ElmTerm;ID(a:40)", "PowerFactory"),
        ("grid.json", '{"ElmTerm": {"Attributes": []}}', "PowerFactory"),
        ("grid.xml", "<DGS><ElmTerm/></DGS>", "PowerFactory"),
        ("grid.sav", "", r"save it as power flow raw data"),
    ],
)
def test_another_format_is_refused_with_a_way_to_convert_it(tmp_path, name, text, way):
    (tmp_path / name).write_text(text)
    with pytest.raises(qf.InputError, match=f"^{name}: this is .*{way}"):
        load_grid(tmp_path / name)
