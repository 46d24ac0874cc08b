"""Scenarios whose TSO can hold its voltage only with the DSO's reactive power."""

import pandapower as pp
from support.cosim import FEEDER, START, write_profile

VM_MIN_PU, VM_MAX_PU = 0.98, 1.02
# A load at the end of a long line, whose charging lifts the voltage when the load is light.
TRANSMISSION = f"""function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 110 1 1 1;
2 1 10 10 0 0 1 1 0 110 1 {VM_MAX_PU} {VM_MIN_PU};
];
mpc.gen = [1 0 0 500 -500 1 100 1 500 0];
mpc.branch = [1 2 0.01 0.2 0.9 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.5 10 0];
"""


def far_voltage_pu(load, p_mw, q_mvar):
    """By pandapower's power flow, with the load scaled and the DSO at this exchange."""
    net = pp.create_empty_network(sn_mva=100)
    near, far = pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, near)
    pp.create_impedance(net, near, far, 0.01, 0.2, 100)
    pp.create_shunt(net, far, q_mvar=-45)
    pp.create_load(net, far, 10 * load + p_mw, 10 * load + q_mvar)
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu[far]


def _scenario(folder, loads, dso):
    (folder / "grid.m").write_text(TRANSMISSION)
    forecast = write_profile(folder / "grid.csv", load=loads)
    return {
        "time": {"start": START, "step_minutes": 60, "intervals": len(loads)},
        "tso": {"grid": str(folder / "grid.m"), "forecast": forecast},
        "dso": [{"name": "north", "bus": 2, "copies": 10} | dso],
    }


def night_scenario(folder, loads):
    """Ten Baran and Wu feeders, each with one inverter and no sun."""
    pv = {"id": "sgen:pv", "bus": 17, "p_mw": 2, "min_q_mvar": -0.9, "max_q_mvar": 0.4}
    steps = len(loads)
    own_loads = [0.5 + 0.02 * (step % 5) for step in range(steps)]
    forecast = write_profile(folder / "feeder.csv", load=own_loads, pv=[0] * steps)
    dso = {"grid": "case33bw", "resources": [pv], "forecast": forecast, "vm_min_pu": 0.85}
    return _scenario(folder, loads, dso)


def island_scenario(folder, loads):
    """Ten feeders, each with a capacitor bank whose steps are wider than its inverter's range."""
    (folder / "feeder.m").write_text(FEEDER)
    pv = {"id": "sgen:pv", "bus": 2, "p_mw": 1, "min_q_mvar": -0.15, "max_q_mvar": 0.15}
    bank = {"id": "shunt:c", "kind": "capacitor", "bus": 3, "step_mvar": 0.7, "max_position": 2}
    steps = len(loads)
    forecast = write_profile(folder / "feeder.csv", load=[1] * steps, pv=[1] * steps)
    dso = {"grid": str(folder / "feeder.m"), "resources": [pv, bank], "forecast": forecast}
    return _scenario(folder, loads, dso)
