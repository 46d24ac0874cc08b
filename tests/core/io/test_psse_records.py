"""RAW records that PowSyBl drops or bends, and the guard that would catch another."""

import numpy as np
import pytest
from support.grid_checks import add_line, small_net

import quickflex_core as qf
from quickflex_core.base.tables import take
from quickflex_core.dispatch import Dispatcher
from quickflex_core.io.load import load_grid
from quickflex_core.io.pandapower import network
from quickflex_core.io.psse.records import Records

pytest.importorskip("pypowsybl")

LINE = "1,2,'1',0.01,0.08,0.04,50,0,0,0,0,0,0,1"
TRAFO = "2,3,0,'1',1,1,1,0,0,2,'T',1\n0.004,0.12,100\n1,0,0,100,0,0,0,0,1.1,0.9,1.1,0.9,33\n1,0"


def unit(bus=2, q_mvar=(100, -100), p_mw=(200, 0), wind="0,1", version=33):
    node, base = ("0,", "0,") if version >= 35 else ("", "")
    limits, owners = ",".join(map(str, p_mw)), "1,1,0,1,0,1,0,1"
    start = f"{bus},'1',30,0,{q_mvar[0]},{q_mvar[1]},{1.02 if bus == 1 else 1.05},0,{node}"
    return f"{start}100,0,0.2,0,0,1,1,100,{limits},{base}{owners},{wind}"


def write(folder, lines=(LINE,), units=(), trafos=(TRAFO,), shunts=(), version=33, end=""):
    """A swing bus and another at 220 kV, and 60 MW behind a transformer."""
    if version >= 34:
        lines = [x.replace(",50,", ",'',50," + "0," * 9) for x in lines]
        trafos = [x.replace(",100,0,0,", ",100," + "0," * 12) for x in trafos]
    sections = [
        ["1,'A',220,3,1,1,1,1,0,1.1,.9", "2,'B',220,2,1,1,1,1,0,1.1,.9", "3,'C',110,1,1,1,1,1,0"],
        ["3,'1',1,1,1,60,20"],
        shunts,
        [unit(1, version=version), *units],
        lines,
        *[[]] * (version >= 34),
        trafos,
        *[[]] * 13,
    ]
    body = "".join("\n".join([*records, "0 / end\n"]) for records in sections)
    (folder / "case.raw").write_text(f"0,100,{version},0,1,50\n\n\n{body}{end}Q\n")
    return folder / "case.raw"


def flow_of(path):
    found = qf.inspect_grid(path)
    return found["power_flow"], " ".join(found["notices"])


@pytest.mark.parametrize("start", ["1,2,'2'", "1,-2,'2'", "-2,1,2", "1,2,'1'", "1,2,'1 '"])
def test_a_parallel_line_counts_however_it_is_written(tmp_path, start):
    flow, notices = flow_of(write(tmp_path, [LINE, LINE.replace("1,2,'1'", start)]))
    assert (flow["p_mw"], flow["q_mvar"]) == pytest.approx((60.367, 18.376), abs=5e-4)
    assert round(flow["max_loading_percent"]) == 65
    assert ("id of an earlier record" in notices) == ("'1" in start)


def test_so_do_transformers_machines_and_shunts(tmp_path):
    def with_ids(second, bus="3"):
        records = {"trafos": TRAFO, "units": unit(q_mvar=(5, 5)), "shunts": "3,'1',1,0,4"}
        twins = {key: [x, x.replace("'1'", second)] for key, x in records.items()}
        twins["trafos"][1] = twins["trafos"][1].replace("2,3", f"2,{bus}", 1)
        return flow_of(write(tmp_path, **twins))

    (plain, _), (repeated, notices) = with_ids("'2'"), with_ids("'1'", "-3")
    assert repeated == plain and abs(plain["p_mw"]) < 0.2
    assert "B3-SH1#2, B2-G1#2, T-2-3-1#2" in notices


@pytest.mark.parametrize("version", [33, 35])
def test_a_wind_machine_keeps_its_power_factor(tmp_path, version):
    def case(wind):
        return write(tmp_path, units=[unit(wind=wind, version=version)], version=version)

    flow, _ = flow_of(case("3,0.95"))
    assert (flow["q_mvar"], flow["vm_min_pu"]) == pytest.approx((11.9215, 0.9766), abs=1e-4)
    for wind, limits in (("3,-0.6", (-40, -40)), ("2,0.6", (-40, 40)), ("1,0.6", (-100, 100))):
        [machine] = qf.inspect_grid(case(wind))["resources"]
        assert (machine["min_q_mvar"], machine["max_q_mvar"]) == pytest.approx(limits)
    with pytest.raises(qf.InputError, match="B2-G1: WPF is no power factor"):
        load_grid(case("3,95"))


@pytest.mark.parametrize("placeholders", [unit(p_mw=(9999, -9999)), "2,'1',30"])
def test_placeholders_are_missing_limits(tmp_path, placeholders):
    path = write(tmp_path, units=[placeholders])
    found = qf.inspect_grid(qf.prepare_grid(path, {"flexible": ["gen:*"]}))
    [machine] = found["resources"]
    assert (machine["min_p_mw"], machine["max_p_mw"]) == (0, 30)
    assert any("placeholder" in text and "B2-G1" in text for text in found["notices"])
    dispatch = Dispatcher(load_grid(path, role="transmission"), "dc").solve()
    assert dispatch.cost_per_h == pytest.approx(3600) and dispatch.generators["gen:0"][0] >= 0


def test_a_machine_with_a_fixed_q_costs_as_any_other(tmp_path):
    lines = [LINE.replace(",50,", ",0,")]
    grid = load_grid(write(tmp_path, lines, [unit(q_mvar=(0, 0))]), role="transmission")
    for each in (grid, load_grid(qf.to_pandapower(grid), role="transmission")):
        dispatch = Dispatcher(each).solve()
        assert dispatch.cost_per_h == pytest.approx(3631, abs=1)
        assert dispatch.price_per_mwh == pytest.approx(60, abs=1)


def test_a_fixed_shunt_is_no_control_and_gets_no_notice(tmp_path):
    reactor = LINE.replace("50,0,0,0,0", "50,0,0,0,-0.1")
    flow, notices = flow_of(write(tmp_path, [reactor], shunts=["3,'1',1,0,4"]))
    assert "shunt" not in notices
    without, _ = flow_of(write(tmp_path, shunts=["3,'1',1,0,4"]))
    assert flow["q_mvar"] - without["q_mvar"] == pytest.approx(10 * 1.02**2)


@pytest.mark.parametrize(("status", "count"), [(0, 0), (1, 3), (2, 2), (3, 2), (4, 2)])
def test_each_state_of_three_windings_is_accounted_for(tmp_path, status, count):
    winding = "\n1,0,0,100,0,0,0,0,1.1,0.9,1.1,0.9,33"
    three = f"1,2,3,'1',1,1,1,0,0,2,'S',{status}\n0,.2,100,0,.2,100,0,.2,100,1,0" + winding * 3
    assert len(load_grid(write(tmp_path, trafos=[TRAFO, three])).branches) == 2 + count


def test_a_record_after_the_last_section_is_refused(tmp_path):
    with pytest.raises(qf.InputError, match="record 3 '2' 1 stands after the last section"):
        load_grid(write(tmp_path, end="3,'2',1,1,1,5,0\n"))


def test_the_guard_names_a_record_that_powsybl_drops(tmp_path, monkeypatch):
    monkeypatch.setattr(Records, "settle_ids", lambda _: [])
    for second, name in (("1,-2,'2'", "L-1--2-2"), ("1,2,'1'", "L-1-2-1")):
        with pytest.raises(qf.InputError, match=f"^case.raw: {name}: .* it would be lost"):
            load_grid(write(tmp_path, [LINE, LINE.replace("1,2,'1'", second)]))


def test_the_guard_names_a_row_that_pandapower_drops(monkeypatch):
    net = small_net()
    net["charger"] = net.load.copy()
    add_line(net, 1, 3)
    assert "Left out, as tables that are not known: charger." in load_grid(net).notices

    def lossy(branches, rows, **ends):
        return take(branches, rows & (np.array(branches.ids) != "line:2"), **ends)

    monkeypatch.setattr(network, "take", lossy)
    with pytest.raises(qf.InputError, match=r"line:2: .* it would be lost"):
        load_grid(net)
