"""Small pandapower nets with controls, and what they can reach by pandapower's power flow alone."""

import itertools

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
from support.reference import reference_net

# MW·Mvar, from a separate AC model's hull at every position: the hull of all, and their union.
AREAS = {
    "baran33_banks": (26.732535, 26.698965),
    "baran33_islands": (2.193391, 1.321224),
    "oberrhein_a_taps": (1146.539145, 1140.682295),
}


def stepped_net(name):
    """One of the nets of `AREAS`."""
    net = reference_net(name.rpartition("_")[0])
    if name == "baran33_banks":
        for bus in (13, 29):
            pp.create_shunt(net, bus, -0.4, step=0, max_step=3)
    elif name == "baran33_islands":
        net.sgen = net.sgen[:0]
        add_generator(net, 5, 1.0, 0.15)
        pp.create_shunt(net, 29, -0.6, step=0, max_step=3)
        net.bus["min_vm_pu"] = 0.88
    return net


def add_generator(net, bus, max_p_mw, q_mvar, **more):
    box = {"min_p_mw": 0.0, "max_p_mw": max_p_mw, "min_q_mvar": -q_mvar, "max_q_mvar": q_mvar}
    return pp.create_sgen(net, bus, 0.0, controllable=True, **box | more)


def substation(*, copies=1, load_mw=4.0, **tap):
    """A 110/20 kV transformer with 7 positions, and a long line to a load and a generator."""
    net = pp.create_empty_network()
    high = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    low, far = pp.create_buses(net, 2, 20, min_vm_pu=0.96, max_vm_pu=1.04)
    pp.create_ext_grid(net, high)
    steps = {"tap_side": "hv", "tap_min": -3, "tap_max": 3, "tap_neutral": 0, "tap_pos": 0}
    steps |= {"tap_step_percent": 2.0, "tap_changer_type": "Ratio"} | tap
    for _ in range(copies):
        pp.create_transformer_from_parameters(
            net, high, low, 25, 110, 20, 0.4, 12, 14, 0.07, max_loading_percent=100, **steps
        )
    _feeder(net, low, far, load_mw)
    return net


def three_windings(**tap):
    """The same feeder on the middle winding of three, and a load on the third."""
    net = pp.create_empty_network()
    high, third = (pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (110, 10))
    middle, far = pp.create_buses(net, 2, 20, min_vm_pu=0.96, max_vm_pu=1.04)
    pp.create_ext_grid(net, high)
    pp.create_transformer3w(net, high, middle, third, "63/25/38 MVA 110/20/10 kV")
    for key, value in ({"tap_min": -3, "tap_max": 3, "max_loading_percent": 100.0} | tap).items():
        net.trafo3w[key] = value
    pp.create_load(net, third, 6.0, 2.0)
    _feeder(net, middle, far, 4.0)
    return net


def tabled():
    """A transformer whose ratio and impedance come from a table, in unequal steps."""
    net = substation(tap_dependency_table=True, id_characteristic_table=0)
    net.trafo_characteristic_table = pd.DataFrame(
        {
            "id_characteristic": 0,
            "step": range(-3, 4),
            "voltage_ratio": [0.95, 0.96, 0.985, 1.0, 1.01, 1.04, 1.05],
            "angle_deg": 0.0,
            "vk_percent": [11.0, 11.2, 11.7, 12.0, 12.1, 12.9, 13.5],
            "vkr_percent": 0.4,
        }
    )
    return net


def _feeder(net, near, far, load_mw):
    pp.create_line_from_parameters(net, near, far, 12, 0.3, 0.35, 10, 0.4, max_loading_percent=100)
    pp.create_load(net, far, load_mw, load_mw / 4)
    add_generator(net, far, 9.0, 3.0)


def reached_by_sweep(net, table, steps=5):
    """The exchanges within every limit, for a lattice of the generator's set points at each tap."""
    box, found = net.sgen.iloc[0], []
    for position, p_mw, q_mvar in itertools.product(
        range(-3, 4),
        np.linspace(box.min_p_mw, box.max_p_mw, steps),
        np.linspace(box.min_q_mvar, box.max_q_mvar, steps),
    ):
        net[table]["tap_pos"], net.sgen["p_mw"], net.sgen["q_mvar"] = position, p_mw, q_mvar
        pp.runpp(net, numba=False)
        if net.res_bus.vm_pu.between(net.bus.min_vm_pu, net.bus.max_vm_pu).all():
            found.append(net.res_ext_grid[["p_mw", "q_mvar"]].to_numpy()[0])
    return np.array(found)


def night(buses):
    """case33bw with inverters that have no sun, and 0.9 Mvar each way in all."""
    net = networks.case33bw()
    net.poly_cost = net.poly_cost[:0]
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.1
    for bus in buses:
        add_generator(net, bus, 0.0, 0.9 / len(buses))
    return net
