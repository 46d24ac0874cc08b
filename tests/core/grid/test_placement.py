"""`generators`, on feeders with house services or with net export."""

import pandapower.networks
import pytest
from support.circuits import write_circuit

from quickflex_core import InputError, prepare_grid


def placed(grid):
    rows = grid.elements.resources
    return [grid.buses.ids[bus] for bus in grid.elements.bus[rows]], grid.elements.max_p_mw[rows]


def test_megawatts_on_a_house_service_get_a_notice_and_a_way_out(tmp_path):
    master = write_circuit(tmp_path, "a centre tap")

    def warned(**options):
        grid = prepare_grid(master, {"generators": 1} | options)
        return placed(grid)[0], [text for text in grid.notices if "too large" in text]

    buses, [notice] = warned()
    assert buses == ["bus:b"] and "bus:b" in notice and "--generators-at-primary" in notice
    assert warned(generator_share=0.02) == (["bus:b"], [])
    assert warned(generators_at_primary=True) == (["bus:a"], [])
    with pytest.raises(InputError, match="3 generators on 2 buses above 1 kV"):
        warned(generators=3, generators_at_primary=True)


def test_a_built_in_feeder_gets_no_advice_that_cannot_be_followed():
    assert not any("too large" in notice for notice in prepare_grid("ieee37").notices)


@pytest.mark.parametrize(("loads_mw", "size_mw"), [([0.3, -0.4], 0.3), ([0.1, -0.4], 0.3)])
def test_a_feeder_that_exports_is_sized_by_what_flows(loads_mw, size_mw):
    net = pandapower.networks.case33bw()
    net.load["p_mw"] = [*loads_mw, *[0] * 30]
    grid = prepare_grid(net, {"generators": 2})
    assert placed(grid)[1] == pytest.approx([size_mw] * 2)
    assert any("sized by" in notice for notice in grid.notices)
