"""PSS/E RAW, judged by the format's own equations."""

import numpy as np
import pytest
from support.regions import Replay

import quickflex_core as qf
from quickflex_core.io.load import load_grid

pytest.importorskip("pypowsybl")


def raw(version):
    """One small case, with the columns and sections of each version."""

    def since(first, text):
        return text if version >= first else ""

    def winding(ratio, degree, rating, control):
        node = since(35, "0,")
        return f"{ratio},0,{degree},{rating},0,0,{more}{control},0,{node}1.1,0.9,1.1,0.9,17,0,0,0"

    more = since(34, "0," * 9)
    name = since(34, "'a, b / c',")
    sections = [
        "1,'North / 1',110,3,1,1,1,1.02,0,1.1,0.9\n2 'B' 110 1 1 1 1 1.0 0 / blanks part fields\n"
        "30,'C',20,1,1,1,1,0.98,0,1.06,0.96\n40,'D',10,1\n50,'E',20,4\n60,'F',21,1",
        "30,'1',1,1,1,20,5,2,1,3,-2\n40,'1',1,1,1,5,1\n40,'2',0,1,1,99,9\n60,'1',1,1,1,2,0",
        "40,'1',1,0.1,2",
        f"1,'1',0,0,50,-50,1.02,0,{since(35, '0,')}100,0,1,0,0,1,1,100,200,0\n"
        f"30,'1',4,1,3,-3,1,0,{since(35, '0,')}100,0,1,0,0,1,1,100,6,0",
        f"1,2,'1',0.01,0.05,0.04,{name}80,90,99,{more}0,0.01,0,-0.03,1\n"
        f"1,2,'2',0.01,0.05,0.04,{name}80,90,99,{more}0,0,0,0,0\n"
        f"30,60,'1',0.02,0.06,0,{name}0,0,0,{more}0,0,0,0,1",
        *[""] * (version >= 34),
        f"2,30,0,'1',1,2,1,0.001,-0.004,2,'T',1\n"
        f"0.004,0.12,40\n{winding(1.025, 3, 40, 1)}\n0.99,0\n"
        "2,30,40,'1',1,1,1,0,0,2,'T3',1\n0.01,0.3,100,0.01,0.2,100,0.02,0.6,100,1,0\n"
        + "\n".join(winding(ratio, 0, 30, 0) for ratio in (1.01, 1, 0.98)),
        *[""] * 10,
        f"30,{since(35, '1,')}1,0,1,1.05,0.95,0,{since(35, '0,')}100,'',3,{since(35, '1,')}4,1.5",
    ]
    head = f"{since(34, '@!IC,SBASE,REV' + chr(10))}0, 100.0, {version}, 0, 0, 50.0 / by hand\n\n\n"
    head += since(34, "GENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM-WIDE DATA\n")
    return head + "".join(f"{each}\n0 / END\n".lstrip() for each in sections) + "Q\n"


def opened(folder, text, options=None):
    (folder / "case.raw").write_text(text)
    return qf.prepare_grid(folder / "case.raw", options)


def injections_mva(v):
    """At buses 1, 2, 30, 40 and 60, from the numbers in `raw`."""
    y = np.diag([0.03j, -0.01j + 0.001 - 0.004j, 0.03j, 0.001 + 0.02j, 0, 0])
    star = np.array([0.01 + 0.35j, -0.05j, 0.01 + 0.25j])
    for i, j, z, ratio_i, ratio_j in (
        (0, 1, 0.01 + 0.05j, 1, 1),
        (2, 4, 0.02 + 0.06j, 1, 1),
        (1, 2, (0.004 + 0.12j) * 100 / 40, 1.025 * np.exp(1j * np.radians(3)), 0.99),
        *zip((1, 2, 3), [5] * 3, star, (1.01, 1, 0.98), [1] * 3, strict=True),
    ):
        across = np.array([1 / ratio_i, -1 / ratio_j])
        y[np.ix_([i, j], [i, j])] += np.outer(across.conj(), across) / z
    reduced = y[:5, :5] - np.outer(y[:5, 5], y[5, :5]) / y[5, 5]
    return 100 * v * (reduced @ v).conj()


@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_each_version_meets_the_format_s_equations_and_keeps_its_limits(tmp_path, version):
    grid = opened(tmp_path, raw(version), {"controls": ["trafo:*", "shunt:*"]})
    flow, nodes = qf.power_flow(grid), [grid.node_of_bus[x] for x in ("1", "2", "30", "40", "60")]
    load = 20 + 5j + (2 + 1j) * 0.98 + (3 + 2j) * 0.98**2
    expected = [complex(flow.p_mw, flow.q_mvar), 0, 4 + 1j - load, -5 - 1j, -2]
    voltages = (flow.vm_pu * np.exp(1j * flow.va_rad))[nodes]
    assert injections_mva(voltages) == pytest.approx(expected, abs=1e-5)
    assert voltages[0] == 1.02 and grid.node_of_bus["North / 1"] == grid.pcc

    assert (grid.buses.vm_min_pu[nodes[2]], grid.buses.vm_max_pu[nodes[2]]) == (0.96, 1.06)
    limits_mva = dict(
        zip(grid.branches.ids, grid.branches.limit_from_pu * grid.base_mva, strict=True)
    )
    assert list(limits_mva.values()) == pytest.approx([80, 40, np.inf, 30, 30, 30])
    steps = [(x.low, x.position, x.high) for control in grid.controls for x in control.members]
    assert steps == [(-8, 2, 8), (0, 2, 4)]
    [unit] = grid.elements.resources
    assert (grid.elements.max_p_mw[unit], grid.elements.min_q_mvar[unit]) == (6, -3)
    assert (
        "These loads keep the power that they have at the file's voltage: B30-L1." in grid.notices
    )


def test_a_region_replays_in_pandapower(tmp_path):
    grid = opened(tmp_path, raw(33))
    region, replay = qf.find_region(grid, tol=0.05), Replay.of(grid)
    replay.net.trafo.replace({"max_loading_percent": {0: np.inf}}, inplace=True)  # unrated
    assert region.area > 10
    for vertex, setpoints in zip(region.vertices, region.setpoints, strict=True):
        assert replay.exchange(setpoints) == pytest.approx(vertex, abs=1e-4)


def test_what_later_versions_add(tmp_path):
    text = raw(34).replace("5,1\n40", "5,1,0,0,0,0,1,1,0,1.5,0.5,1\n40")
    switch = "60,40,'1',0.0001,25," + "0," * 11 + "1"
    text = text.replace("0 / END\n0 / END\n2,30", f"0 / END\n{switch}\n0 / END\n2,30")
    grid = opened(tmp_path, text.replace("17,0,0,0", "17,1,0,0", 1))
    assert grid.elements.p_mw[grid.elements.row_of["sgen:1"]] == 1.5
    assert np.isclose(grid.branches.limit_from_pu * grid.base_mva, 25).sum() == 1
    assert "Impedance correction tables are not applied: T-2-30-1." in grid.notices


def test_a_published_case_keeps_its_losses_and_a_stale_state_is_named(data_dir, tmp_path):
    path = data_dir / "wild/psse/case14.raw"
    grid = load_grid(path, role="transmission")
    assert qf.power_flow(grid).losses_mw == pytest.approx(13.3933, abs=5e-5)
    assert "agrees with the file's solved state" in grid.notices[0]
    stale = opened(tmp_path, path.read_text().replace("94.200", "150"))
    assert "differs from the file's solved state" in stale.notices[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", 33,", ", 30,", "names version 30.* psse2mpc"),
        ("1,1,1,5,1", "1,1,1,5x,1", "load 40: 5x is not a number"),
        ("30,60,'1'", "30,61,'1'", "branch 30 61 '1': bus 61 is not in the bus data"),
        ("110,3", "110,2", "there is no swing bus"),
        (
            "0 / END\n30,1,0",
            "'statcom',30,0,1\n0 / END\n30,1,0",
            "FACTS device 'statcom': this kind",
        ),
        (raw(33)[raw(33).index("40,'1',1,0.1") :], "", "ends within the fixed shunt data"),
    ],
)
def test_a_case_that_cannot_be_read_says_why(tmp_path, old, new, message):
    assert old in raw(33)
    with pytest.raises(qf.InputError, match=f"^case.raw: .*{message}"):
        opened(tmp_path, raw(33).replace(old, new))
