"""From a model's terminals and nodes to the converted net's buses."""

from __future__ import annotations

import numpy as np
import pandas as pd

from quickflex_core.io.cgmes.model import Model
from quickflex_core.io.pandapower.tables import Net


def bus_of_terminal(model: Model, net: Net) -> pd.Series:
    bus_of_node = pd.Series(net.bus.index, net.bus.origin_id)
    ids = model.terminals.index
    buses = model.text("ConnectivityNode", ids).map(bus_of_node)
    return buses.fillna(model.text("TopologicalNode", ids).map(bus_of_node))


def topological_nodes(model: Model, net: Net) -> pd.Series:
    """For each bus, the id that it shares with those that closed switches join it to."""
    own = net.bus.origin_id
    return model.text("TopologicalNode", own).fillna(net.bus.cim_topnode).fillna(own)


def fill_base_voltages(model: Model, net: Net) -> None:
    """A node outside any voltage level, as at a boundary, has that of its lines' other ends."""
    own_kv = model.number(
        "nominalVoltage", model.text("BaseVoltage", topological_nodes(model, net))
    )
    known_kv = net.bus.vn_kv.fillna(own_kv)
    ends = net.line[["from_bus", "to_bus"]].to_numpy(int)
    far_kv = known_kv[ends[:, ::-1].ravel()].groupby(ends.ravel()).first()
    net.bus["vn_kv"] = known_kv.fillna(far_kv)
    model.refuse(
        net.bus.origin_id[~(net.bus.vn_kv > 0)],
        "its base voltage is in none of the files. Add the boundary set",
    )


def solved_voltages(model: Model, net: Net) -> pd.DataFrame:
    """`vm_pu` and `va_degree` of each bus in the state variables, or NaN."""
    ids, nodes = model.ids("SvVoltage"), topological_nodes(model, net)
    state = pd.Series(ids, model.text("TopologicalNode", ids))
    state = nodes.map(state[~state.index.duplicated()])
    vm_pu = model.number("v", state) / net.bus.vn_kv
    solved = pd.DataFrame({"vm_pu": vm_pu, "va_degree": model.number("angle", state)})
    return solved.where(vm_pu > 0, np.nan)
