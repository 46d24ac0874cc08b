"""Our power flow against pandapower's."""

import copy
import functools
import warnings

import numpy as np
import pandapower as pp
import pytest
from pandapower.networks import example_multivoltage

from quickflex_core.io.load import load_grid
from quickflex_core.powerflow.balanced import power_flow

_empty = functools.cache(lambda: pp.create_empty_network(add_stdtypes=False))
_multivoltage = functools.cache(example_multivoltage)


def solved(net, **options):
    with warnings.catch_warnings(action="ignore"):
        pp.runpp(net, numba=False, **options)
    return net


def assert_same_flow(grid, net, tolerance=1e-6):
    """The grid's power flow is that of a solved net: the exchange and every bus's voltage."""
    flow = power_flow(grid)
    node = net.bus.get(
        "quickflex_node", net.bus.index.to_series().astype(str).map(grid.node_of_bus)
    )
    node = node[node >= 0].astype(int)
    assert set(node) >= set(np.flatnonzero(~grid.buses.auxiliary))
    np.testing.assert_allclose(flow.vm_pu[node], net.res_bus.vm_pu[node.index], atol=tolerance)
    is_slack = {"ext_grid": True, "gen": net.gen.slack}
    exchange = sum(
        net[f"res_{table}"][["p_mw", "q_mvar"]][
            rows & net[table].bus.isin(node.index[node.isin(grid.exchange_buses)])
        ].sum()
        for table, rows in is_slack.items()
    )
    assert (flow.p_mw, flow.q_mvar) == pytest.approx(tuple(exchange), rel=tolerance, abs=tolerance)
    return flow


def assert_read_as_pandapower_does(net, **options):
    grid = load_grid(net, **options)
    return grid, assert_same_flow(grid, solved(net))


def add_line(net, from_bus, to_bus, length_km=2.0, **columns):
    return pp.create_line_from_parameters(
        net, from_bus, to_bus, length_km, 0.2, 0.12, 250.0, 0.3, **columns
    )


def multivoltage_net():
    """pandapower's example with every classic kind of element."""
    return copy.deepcopy(_multivoltage())


def small_net():
    """110 kV bus 0, a tapped transformer with a 150 degree shift, and 20 kV buses 1 - 2 - 3."""
    return copy.deepcopy(_small_net())


@functools.cache
def _small_net():
    net = copy.deepcopy(_empty())
    pp.create_buses(net, 4, [110.0, 20.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0, 1.02)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -1, "tap_step_percent": 1.5}
    pp.create_transformer_from_parameters(
        net, 0, 1, 25, 110, 20.5, 0.3, 11, 25, 0.2, 150, tap_changer_type="Ratio", **tap
    )
    add_line(net, 1, 2)
    add_line(net, 2, 3)
    pp.create_loads(net, [2, 3], [2.0, 1.0], [0.5, 0.4])
    return net
