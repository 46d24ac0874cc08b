"""From a CGMES model to a draft: pandapower's converter, and what it drops or misreads."""

from __future__ import annotations

import copy
from pathlib import Path

import pandas as pd

from quickflex_core.grid.model import Role
from quickflex_core.io.accounting import account_for
from quickflex_core.io.cgmes import branches, sources, taps, transformers
from quickflex_core.io.cgmes.limits import apply_limits
from quickflex_core.io.cgmes.model import Model, open_model
from quickflex_core.io.cgmes.nodes import fill_base_voltages, solved_voltages
from quickflex_core.io.draft import Draft
from quickflex_core.io.pandapower.checks import BUS_COLUMNS
from quickflex_core.io.pandapower.net import read_net
from quickflex_core.io.pandapower.tables import Net, as_input_error, flags
from quickflex_core.io.size_limits import check_bus_count
from quickflex_core.io.solved_state import distance_pu, with_solved_state

_LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply")
# The converter knows only breakers, disconnectors, load-break switches and plain switches.
_OTHER_SWITCHES = (
    *("Fuse", "Jumper", "Recloser", "Sectionaliser", "ProtectedSwitch"),
    "DisconnectingCircuitBreaker",
)
_WITHOUT_POWER = (
    *("BusbarSection", "Junction", "Ground", "GroundDisconnector", "GroundingImpedance"),
    *("PetersenCoil", "SurgeArrester", "WaveTrap"),
)
_WITH_POWER = (
    *_LOADS,
    *("SynchronousMachine", "AsynchronousMachine", "EnergySource", "PowerElectronicsConnection"),
    *("ExternalNetworkInjection", "EquivalentInjection", "StaticVarCompensator"),
    *("LinearShuntCompensator", "NonlinearShuntCompensator", "PowerTransformer"),
    *("ACLineSegment", "SeriesCompensator", "EquivalentBranch"),
)


def read_cgmes(path: Path, role: Role) -> Draft:
    model = open_model(path)
    with as_input_error(model.name, "pandapower cannot convert it from CGMES"):
        model.parser.prepare_cim_net()
        _check(model)
        _hand_over_equipment(model)
        sources.hand_over_controls(model)
        transformers.fill_in(model)
        ratios = taps.set_aside(model, taps.take_solved_positions(model))
        ends = transformers.join_ends(model, transformers.per_unit_ends(model))
        net = _convert(model)
        fill_base_voltages(model, net)
        solved = solved_voltages(model, net)
        taps.build_in(net, ratios, solved.va_degree)
        sources.add_inverters(model, net)
        sources.mend_motors(model, net)
        _mend_shunts(net)
        transformers.mend_signs(net, ends)
        branches.mend_lines(model, net)
        apply_limits(model, net)
        branches.open_ends(model, net)
        branches.join_unlike_buses(net)
        sources.settle_sources(model, net, role, solved)
        _account(model, net)
        draft = _draft(model, net, role, ends)
        # Some tools write a magnetising susceptance without its sign.
        if (is_positive := ends.b > 0).any() and solved.va_degree.notna().any():
            unsigned = _draft(model, net, role, ends.assign(b=-ends.b.abs()))
            if distance_pu(unsigned, solved) < distance_pu(draft, solved):
                draft = unsigned
                text = "The solved state shows that a positive b is magnetising, in"
                model.notice(ends.transformer[is_positive], text)
    draft.notices[:0] = model.notices
    return with_solved_state(draft, solved)


def _draft(model: Model, net: Net, role: Role, ends: pd.DataFrame) -> Draft:
    transformers.set_admittances(model, net := copy.deepcopy(net), ends)
    return read_net(net, model.name, role)


def _check(model: Model) -> None:
    for kind in ("ConnectivityNode", "TopologicalNode"):
        check_bus_count(model.name, len(model.ids(kind)))
    connected = model.connected
    model.refuse(
        connected.intersection(model.ids("CsConverter", "VsConverter")),
        "DC links are not modelled; take them out of service, and put an injection at each end",
    )
    terminals = model.terminals.index
    nodes = [model.text(kind, terminals) for kind in ("ConnectivityNode", "TopologicalNode")]
    is_loose = ~nodes[0].isin(model.kind.index) & ~nodes[1].isin(model.kind.index)
    model.refuse(
        model.terminals.equipment[is_loose],
        "a terminal's node is in none of the files. Add the topology (TP) and the boundary set",
    )
    for kinds, attributes in (
        ((*_LOADS, "SynchronousMachine", "AsynchronousMachine"), ("p", "q")),
        (("EnergySource",), ("activePower", "reactivePower")),
        (("ACLineSegment", "SeriesCompensator", "EquivalentBranch"), ("r", "x")),
    ):
        ids = connected.intersection(model.ids(*kinds))
        ids = ids[~(model.number("voltageMagnitude", ids) > 0)]
        for attribute in attributes:
            model.refuse(ids[model.number(attribute, ids).isna()], f"its {attribute} is missing")
    loads = connected.intersection(model.ids(*_LOADS))
    response = model.text("LoadResponse", loads)
    parts = ("VoltageExponent", "ConstantCurrent", "ConstantImpedance")
    varies = sum(
        model.number(axis + part, response).fillna(0).abs() for axis in "pq" for part in parts
    )
    model.notice(loads[varies > 0], "These loads keep their power, whatever their voltage")
    model.notice(
        connected.intersection(model.ids("StaticVarCompensator")),
        "A fixed shunt stands in, and holds no voltage, for",
    )


def _hand_over_equipment(model: Model) -> None:
    """Put what is written in several ways into the one that the converter reads."""
    eq, ssh = model.parser.cim["eq"], model.parser.cim["ssh"]
    terminals = model.terminals
    ssh["Terminal"] = pd.DataFrame(
        {"rdfId": terminals.index, "connected": terminals.is_connected.to_numpy()}
    )
    if len(others := model.ids(*_OTHER_SWITCHES)):
        added = {key: model.text(key, others).to_numpy() for key in ("name", "ratedCurrent")}
        eq["Switch"] = pd.concat(
            [eq["Switch"], pd.DataFrame({"rdfId": others, **added})], ignore_index=True
        )
    for kind in ("Switch", "Breaker", "Disconnector", "LoadBreakSwitch"):
        ids = pd.Index(eq[kind].rdfId)
        is_open = model.flag("normalOpen", ids, False) & model.text("open", ids).isna()
        is_open |= model.flag("open", ids, False)
        ssh[kind] = pd.DataFrame(
            {"rdfId": ids, "open": is_open.to_numpy()}, columns=ssh[kind].columns
        )
    for table in (*ssh.values(), *eq.values()):
        if "inService" in table:  # the terminals now say it
            table["inService"] = True
    # The converter needs these, though a shunt's admittance is in siemens.
    shunts = model.ids("LinearShuntCompensator", "NonlinearShuntCompensator")
    for kind in ("LinearShuntCompensator", "NonlinearShuntCompensator"):
        model.hand_over(kind, "nomU", pd.Series(1.0, shunts[~(model.number("nomU", shunts) > 0)]))
    for kind, attribute in (
        ("LinearShuntCompensator", "gPerSection"),
        ("NonlinearShuntCompensatorPoint", "g"),
        ("StaticVarCompensator", "q"),
    ):
        model.hand_over(kind, attribute, model.number(attribute, model.ids(kind)).fillna(0))


def _convert(model: Model) -> Net:
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict

    parser = model.parser.set_cim_data_types()
    # Told of version 3, it looks for a line's `inService` where there is none.
    parser.cim.setdefault("tp_bd", type(parser)().get_cim_data_structure()["tp_bd"])
    net = from_cim_dict(parser, cim_version="2.4.15", create_tap_controller=False)
    for key in ("report_container", "CGMES"):  # objects that a saved net has no use for
        net.pop(key, None)
    net.name = model.name
    return net


def _mend_shunts(net: Net) -> None:
    """The converter rates a compensator at its voltage set point, which may be 0."""
    shunts = net.shunt
    shunts["vn_kv"] = shunts.vn_kv.where(shunts.vn_kv > 0, shunts.bus.map(net.bus.vn_kv))


def _account(model: Model, net: Net) -> None:
    """The converter passes silently over whatever it does not know, or cannot connect."""
    terminals = model.terminals
    unplaced = model.described(*_WITH_POWER).difference(terminals.equipment)
    in_service = model.connected.union(unplaced[model.flag("inService", unplaced, True)])
    # A switch is a row whatever its state, and an impedance that is open at an end carries nothing.
    is_idle = ~terminals.is_connected & terminals.equipment.isin(net.impedance.origin_id)
    in_service = in_service.difference(terminals.equipment[is_idle])
    in_service = in_service.difference(model.ids(*_WITHOUT_POWER))
    rows = [
        net[table][flags(net[table], "in_service", True)].dropna(subset=list(buses))
        for table, buses in BUS_COLUMNS.items()
    ]
    account_for(
        model.name,
        in_service=in_service,
        out_of_service=terminals.equipment[~terminals.equipment.isin(net.switch.origin_id)],
        modelled=[name for each in rows for name in each.get("origin_id", ())],
        names=model.names,
    )
