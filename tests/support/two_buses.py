"""A feeder of two buses, whose power flow has a closed form."""

import numpy as np

from quickflex_core.grid.model import Branches, Buses, Elements, Grid

R, X, LIMIT = 0.04, 0.08, 0.5


def two_buses(reach_mw, *, limit_pu=np.inf, vm_max_pu=2.0):
    """One line from a PCC at 1 pu, on a base of 1 MVA, to a generator with a square box."""
    line = {"r_pu": R, "x_pu": X, "limit_from_pu": limit_pu, "limit_to_pu": limit_pu}
    box = dict.fromkeys(("min_p_mw", "min_q_mvar"), -reach_mw)
    box |= dict.fromkeys(("max_p_mw", "max_q_mvar"), reach_mw)
    return Grid(
        name="two buses",
        base_mva=1.0,
        buses=Buses(ids=("bus:0", "bus:1"), vn_kv=10, vm_min_pu=0.5, vm_max_pu=vm_max_pu),
        branches=Branches(ids=("line:0",), from_bus=0, to_bus=1, **line),
        elements=Elements(ids=("sgen:0",), kind="generator", bus=1, flexible=True, **box),
        pcc=0,
    )


def exchange(p, q):
    """The closed form: the PCC's P and Q while the far bus injects p and q."""
    half = 0.5 + R * p + X * q
    w = half + np.sqrt(half**2 - (R**2 + X**2) * (p**2 + q**2))
    current_squared = (p**2 + q**2) / w
    return np.stack([R * current_squared - p, X * current_squared - q], axis=-1)
