"""Four public grids with flexible resources, and a day of profiles. The benchmarks use them too.

The networks come from pandapower (BSD-3-Clause) and SimBench (ODbL). The resources and the limits
are our own choices.
"""

import copy
import functools
import warnings
from importlib.resources import files

import pandapower as pp
import pandapower.networks as networks
import pandas as pd

# The area of each hull in MW·Mvar, from a separate polar AC model. It took one start for each
# solve, so these are lower bounds.
AREAS = {
    "baran33": 19.258662,
    "cigre_mv": 5.727012,
    "oberrhein_a": 510.91674,
    "simbench_mv_rural": 435.65098,
}
REFERENCE = tuple(AREAS)


def reference_net(name):
    """A new pandapower net of one of the `REFERENCE` grids."""
    return copy.deepcopy(_built(name))


@functools.cache
def reference_day():
    """SimBench's 15 June as a forecast: a rural load that peaks at 0.9, and sun with some wind."""
    folder = files("simbench") / "networks" / "1-complete_data-mixed-all-0-sw"
    rows = {"sep": ";", "skiprows": range(1, 166 * 96 + 1), "nrows": 96}
    load = pd.read_csv(folder / "LoadProfile.csv", **rows).lv_rural2_pload
    weather = pd.read_csv(folder / "RESProfile.csv", **rows)
    generation = 1.56604 * weather.PV3 + 0.4998 * weather.WP4 + 0.000456 * weather.WP11
    day = pd.DataFrame({"load:*.scale": 0.9 * load / load.max(), "sgen:*.scale": generation})
    return day.round(4).set_axis(pd.date_range("2026-06-15", periods=96, freq="15min", tz="UTC"))


@functools.cache
def _built(name):
    with warnings.catch_warnings(action="ignore"):
        return _BUILDERS[name]()


def _baran33():
    net = networks.case33bw()
    net.line["max_i_ka"] = 0.25
    net.poly_cost = net.poly_cost[:0]
    net.ext_grid = net.ext_grid.drop(columns=net.ext_grid.filter(regex="^(min|max)_").columns)
    _add_generators(net, [17, 14, 12, 30], share_of_load=1.5)
    return _limited(net, 0.93, 1.05)


def _cigre_mv():
    net = networks.create_cigre_network_mv(with_der="pv_wind")
    net.trafo["sn_mva"] = 28.0  # in place of 25, so that the peak load has room
    _free_generators(net)
    shiftable = net.load.loc[[3, 4]]
    net.load["controllable"] = net.load.index.isin(shiftable.index)
    net.load["min_p_mw"], net.load["max_p_mw"] = 0.5 * shiftable.p_mw, 1.2 * shiftable.p_mw
    net.load["min_q_mvar"] = net.load["max_q_mvar"] = shiftable.q_mvar
    box = {"min_p_mw": -0.6, "max_p_mw": 0.6, "min_q_mvar": -0.2, "max_q_mvar": 0.2}
    pp.create_storage(net, 5, 0.0, max_e_mwh=2.0, controllable=True, **box)
    return _limited(net, 0.92, 1.05)


def _oberrhein_a():
    net = networks.mv_oberrhein(separation_by_sub=True)[0]
    buses = [36, 223, 79, 229, 38, 48, 162, 56, 98, 192, 53, 95, 137, 45, 47]
    _add_generators(net, buses, share_of_load=1.2)
    return _limited(net, 0.95, 1.05)


def _simbench_mv_rural():
    import simbench

    net = simbench.get_simbench_net("1-MV-rural--0-sw")
    del net["profiles"], net["loadcases"]
    net.load["scaling"] = 0.5
    _free_generators(net)
    return _limited(net, 0.95, 1.055)


_BUILDERS = {
    "baran33": _baran33,
    "cigre_mv": _cigre_mv,
    "oberrhein_a": _oberrhein_a,
    "simbench_mv_rural": _simbench_mv_rural,
}


def _add_generators(net, buses, share_of_load):
    p_mw = share_of_load * net.load.p_mw.sum() / len(buses)
    box = {"min_p_mw": 0.0, "max_p_mw": p_mw, "min_q_mvar": -p_mw / 2, "max_q_mvar": p_mw / 2}
    for bus in buses:
        pp.create_sgen(net, bus, 0.0, controllable=True, **box)


def _free_generators(net):
    p_mw = net.sgen.p_mw
    box = {"min_p_mw": 0.0, "max_p_mw": p_mw, "min_q_mvar": -0.33 * p_mw, "max_q_mvar": 0.33 * p_mw}
    net.sgen = net.sgen.assign(controllable=True, **box)


def _limited(net, min_vm_pu, max_vm_pu):
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = min_vm_pu, max_vm_pu
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    return net
