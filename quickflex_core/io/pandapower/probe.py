"""A check that this pandapower's private conversion still gives what we take it for.

A small net with one branch of each kind is solved by the public `runpp`. At its voltages, the
network that we read must draw just the power that pandapower says each bus injects.
"""

from __future__ import annotations

from functools import cache

import numpy as np
import pandapower as pp

from quickflex_core.errors import InputError
from quickflex_core.io.pandapower.network import read_network
from quickflex_core.io.pandapower.tables import Net, quietly

_TOLERANCE_MVA = 1e-4


def check_conversion(name: str) -> None:
    """Refuse to read the grid of this name with a pandapower that would make a wrong one of it."""
    if fault := _fault():
        raise InputError(
            f"{name}: QuickFlex cannot read grids with pandapower {pp.__version__}, whose internal "
            f"conversion has changed ({fault}). Install the version that constraints.txt names."
        )


@cache
def _fault() -> str:
    try:
        with quietly():
            error_mva = _imbalance_mva(_probe())
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return "" if error_mva < _TOLERANCE_MVA else f"a test grid is {error_mva:.3g} MVA off"


def _probe() -> Net:
    net = pp.create_empty_network(sn_mva=10, add_stdtypes=False)
    pp.create_buses(net, 5, [110.0, 20.0, 20.0, 20.0, 10.0])
    pp.create_ext_grid(net, 0, 1.02)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 1.5}
    tap |= {"shift_degree": 5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 0, 1, 25, 110, 21, 0.3, 12, 20, 0.2, **tap)
    pp.create_line_from_parameters(net, 1, 2, 3.0, 0.2, 0.3, 250.0, 0.4, g_us_per_km=2, parallel=2)
    pp.create_impedance(net, 2, 3, 0.01, 0.02, 5, rtf_pu=0.012, xtf_pu=0.025, bf_pu=0.01)
    pp.create_transformer_from_parameters(net, 3, 4, 5, 20, 10, 0.5, 6, 0, 0)
    pp.create_shunt(net, 2, -0.5, 0.02)
    pp.create_load(net, 4, 3.0, 1.0)
    return net


def _imbalance_mva(net: Net) -> float:
    network = read_network(net)
    pp.runpp(net, numba=False, lightsim2grid=False)
    branches, nodes = network.branches, network.node[net.bus.index]
    voltages = np.zeros(len(network.buses), complex)
    voltages[nodes] = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    ratio = branches.tap * np.exp(1j * branches.shift_rad)
    near, far = voltages[branches.from_bus] / ratio, voltages[branches.to_bus]
    z_pu = branches.r_pu + 1j * branches.x_pu
    back_pu = z_pu + branches.r_asymmetry_pu + 1j * branches.x_asymmetry_pu
    into_near = (near - far) / z_pu + near * (branches.g_from_pu + 1j * branches.b_from_pu)
    into_far = (far - near) / back_pu + far * (branches.g_to_pu + 1j * branches.b_to_pu)
    drawn_pu = abs(voltages) ** 2 * (network.buses.g_shunt_pu - 1j * network.buses.b_shunt_pu)
    np.add.at(drawn_pu, branches.from_bus, near * into_near.conj())
    np.add.at(drawn_pu, branches.to_bus, far * into_far.conj())
    [slack], [load] = (net[f"res_{x}"][["p_mw", "q_mvar"]] @ [1, 1j] for x in ("ext_grid", "load"))
    return float(abs(net.sn_mva * drawn_pu[nodes] - [slack, 0, 0, 0, -load]).max())
