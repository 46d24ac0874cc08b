"""From a pandapower net to a draft."""

from __future__ import annotations

import copy
from collections import Counter
from dataclasses import replace

import numpy as np

from quickflex_core.base.names import listing
from quickflex_core.base.tables import ids_where
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Buses, Role
from quickflex_core.io.draft import Draft
from quickflex_core.io.pandapower.checks import check_net, make_numeric, net_notices
from quickflex_core.io.pandapower.elements import read_elements
from quickflex_core.io.pandapower.network import MODEL_OPTIONS, Network, read_network
from quickflex_core.io.pandapower.probe import check_conversion
from quickflex_core.io.pandapower.records import account_for_net
from quickflex_core.io.pandapower.repairs import mend_zero_legs, row_at_fault
from quickflex_core.io.pandapower.tables import Net, as_input_error, flags, numbers, row_ids

_UNUSED_OPTIONS = ("enforce_q_lims", "enforce_p_lims", "distributed_slack", "tdpf")


def read_net(given: Net, name: str, role: Role) -> Draft:
    """Read a net as pandapower's OPF means it. The net itself is left as it is."""
    check_conversion(name)
    with as_input_error(name, "pandapower cannot make a grid model of it"):
        net = copy.deepcopy(given)
        make_numeric(net, name)
        check_net(net, name)
        notices = net_notices(net) + mend_zero_legs(net)
        if unused := [key for key in _UNUSED_OPTIONS if net.user_pf_options.get(key)]:
            notices.append(f"Not applied, of the net's power flow options: {listing(unused)}.")
        options = net.user_pf_options
        net.user_pf_options = {key: options[key] for key in MODEL_OPTIONS if key in options}
        slack_gens = net.gen[flags(net.gen, "slack")]
        slacks = [*row_ids("ext_grid", net.ext_grid), *row_ids("gen", slack_gens)]
        if not (flags(net.ext_grid, "in_service").any() or flags(slack_gens, "in_service").any()):
            raise InputError(f"{name}: no external grid or slack generator is in service")
        network = _network_or_culprit(net, name)
        elements = read_elements(net, network)
        slacks = [slack for slack in slacks if slack in elements.row_of]
        shares = abs(elements.const_i_p_share) + abs(elements.const_z_p_share)
        shares += abs(elements.const_i_q_share) + abs(elements.const_z_q_share)
        if (dragged := (shares > 0) & (elements.kind != "load")).any():
            notices.append(
                "As in pandapower's power flow, these vary with voltage like the loads at their "
                f"bus: {ids_where(elements, dragged)}."
            )
        draft = Draft(
            name=name,
            base_mva=float(net.sn_mva),
            buses=_with_source_limits(net, network, role),
            branches=network.branches,
            elements=elements,
            slacks=slacks,
            slack_angles_degree=_slack_angles_degree(net),
            node_of_bus=_node_of_bus(net, network),
            notices=notices + network.notices,
            source_net=net,
            binding_slacks=tuple(
                slack
                for table in ("ext_grid", "gen")
                for slack in row_ids(table, net[table][flags(net[table], "limits_apply")])
            ),
        )
        account_for_net(net, draft)
        return draft


def _slack_angles_degree(net: Net) -> dict[str, float]:
    """As in pandapower's power flow, which puts a slack generator at 0."""
    if not net._options["calculate_voltage_angles"]:
        return {}
    angles = numbers(net.ext_grid, "va_degree", 0.0).tolist()
    return dict(zip(row_ids("ext_grid", net.ext_grid), angles, strict=True))


def _network_or_culprit(net: Net, name: str) -> Network:
    try:
        return read_network(net)
    except Exception:  # pandapower's own messages name no element
        if (culprit := row_at_fault(net, read_network)) is None:
            raise
        with as_input_error(name, f"{culprit}: pandapower cannot model it"):
            raise


def _with_source_limits(net: Net, network: Network, role: Role) -> Buses:
    """The voltage limits that pandapower's OPF takes from gens and external grids."""
    vm_min_pu, vm_max_pu = network.buses.vm_min_pu.copy(), network.buses.vm_max_pu.copy()
    gens = net.gen[flags(net.gen, "in_service") & (network.node[net.gen.bus] >= 0)]
    np.fmax.at(vm_min_pu, network.node[gens.bus], numbers(gens, "min_vm_pu"))
    np.fmin.at(vm_max_pu, network.node[gens.bus], numbers(gens, "max_vm_pu"))
    if role == "transmission":
        grids = net.ext_grid[flags(net.ext_grid, "in_service")]
        held = grids[~flags(grids, "controllable") & (network.node[grids.bus] >= 0)]
        nodes = network.node[held.bus]
        vm_min_pu[nodes] = vm_max_pu[nodes] = numbers(held, "vm_pu")
    return replace(network.buses, vm_min_pu=vm_min_pu, vm_max_pu=vm_max_pu)


def _node_of_bus(net: Net, network: Network) -> dict[str, int]:
    """By index, and by name where that can be mistaken neither for an index nor for another bus."""
    buses = net.bus[network.node[net.bus.index] >= 0]
    nodes = network.node[buses.index].tolist()
    found = dict(zip(map(str, buses.index), nodes, strict=True))
    names = [name if isinstance(name, str) else "" for name in buses.get("name", [""] * len(buses))]
    uses = Counter(names)
    for name, node in zip(names, nodes, strict=True):
        if name and uses[name] == 1 and not name.isdigit():
            found[name] = node
    return found
