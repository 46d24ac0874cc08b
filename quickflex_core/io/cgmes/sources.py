"""Generators and infeeds: which are slacks, which are resources, and the voltages they hold."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

from quickflex_core.grid.model import Role
from quickflex_core.io.cgmes.model import Model
from quickflex_core.io.cgmes.nodes import bus_of_terminal, topological_nodes
from quickflex_core.io.pandapower.tables import Net, flags, numbers

_OUTSIDE, _MACHINE = "ExternalNetworkInjection", "SynchronousMachine"
_RENEWABLE = ("WindGeneratingUnit", "SolarGeneratingUnit")


def hand_over_controls(model: Model) -> None:
    """The converter lets a machine hold its voltage though its control is off, or set to 0."""
    machines = model.ids(_MACHINE)
    target = model.number("targetValue", model.text("RegulatingControl", machines))
    off = machines[~model.flag("controlEnabled", machines, True) | ~(target > 0)]
    model.hand_over(_MACHINE, "RegulatingControl", pd.Series(np.nan, off))
    sources = model.ids("EnergySource")
    unset = sources[model.number("voltageMagnitude", sources) <= 0]
    model.hand_over("EnergySource", "voltageMagnitude", pd.Series(np.nan, unset))


def add_inverters(model: Model, net: Net) -> None:
    """The converter leaves these out."""
    buses, terminals = bus_of_terminal(model, net), model.terminals
    bus_of = buses[terminals.is_connected].groupby(terminals.equipment).first().dropna()
    ids = model.ids("PowerElectronicsConnection").intersection(bus_of.index, sort=False)
    units = model.ids("BatteryUnit", "PhotoVoltaicUnit", "PowerElectronicsWindUnit")
    unit_of = pd.Series(units, model.text("PowerElectronicsConnection", units))
    unit = model.text("PowerElectronicsUnit", ids).fillna(unit_of.groupby(level=0).first())
    is_battery = unit.map(model.kind) == "BatteryUnit"
    # CGMES counts P and Q as drawn and their limits as injected; pandapower's storage draws.
    for create, own, sign in (
        (pp.create_sgens, ids[~is_battery], 1),
        (pp.create_storages, ids[is_battery], -1),
    ):
        if not len(own):
            continue
        p_mw, q_mvar = (-sign * model.number(axis, own).fillna(0) for axis in "pq")
        columns = {"q_mvar": q_mvar, "rating_mva": model.number("ratedS", own)}
        for column, axis, holders in (("p_mw", "P", unit[own]), ("q_mvar", "Q", own)):
            ends = [sign * model.number(f"{end}{axis}", holders) for end in ("min", "max")]
            columns[f"min_{column}"], columns[f"max_{column}"] = ends[::sign]
        if sign < 0:
            columns["max_e_mwh"] = model.number("ratedE", unit[own])
            columns["soc_percent"] = 100 * model.number("storedE", unit[own]) / columns["max_e_mwh"]
        columns |= {"name": model.text("name", own), "origin_id": own.to_series()}
        values = {key: column.to_numpy() for key, column in columns.items()}
        create(net, bus_of[own].to_numpy(int), p_mw.to_numpy(), **values)


def mend_motors(model: Model, net: Net) -> None:
    """The converter turns their P round, and takes their Q from the rated power factor."""
    motors = net.motor
    p_mw, q_mvar = (model.number(axis, motors.origin_id).fillna(0) for axis in "pq")
    motors["pn_mech_mw"], motors["loading_percent"] = p_mw, 100.0
    motors["cos_phi"] = p_mw / np.hypot(p_mw, q_mvar)
    # pandapower's motor can only draw both.
    for row in motors[~((p_mw > 0) & (q_mvar >= 0))].itertuples():
        create, sign = (pp.create_sgen, -1) if p_mw[row.Index] < 0 else (pp.create_load, 1)
        own = {key: getattr(row, key) for key in ("name", "origin_id", "in_service")}
        create(net, row.bus, sign * p_mw[row.Index], sign * q_mvar[row.Index], **own)
        net.motor = net.motor.drop(row.Index)


def settle_sources(model: Model, net: Net, role: Role, solved: pd.DataFrame) -> None:
    _hold_own_voltages(model, net, solved)
    _choose_slacks(model, net, role, solved)
    for table in ("ext_grid", "gen", "sgen"):
        rows = net[table]
        for axis in ("p_mw", "q_mvar"):  # writers put zeros for an infeed's unknown limits
            low, high = (numbers(rows, f"{end}_{axis}") for end in ("min", "max"))
            is_unknown = (low == 0) & (high == 0) & (rows.origin_class == _OUTSIDE)
            rows[f"min_{axis}"], rows[f"max_{axis}"] = np.where(is_unknown, np.nan, [low, high])
        # The converter's `controllable` only says that a unit holds its voltage.
        is_machine = (rows.origin_class == _MACHINE) & rows.max_p_mw.notna()
        rows["controllable"] = is_machine & (table == "gen" or role == "transmission")
        if table != "ext_grid":  # the converter reads a machine's curve, and leaves it off
            curve = numbers(rows, "id_q_capability_characteristic")
            rows["reactive_capability_curve"] = np.isfinite(curve)
    unit = model.text("GeneratingUnit", net.sgen.origin_id).map(model.kind)
    net.sgen["is_machine"] = (net.sgen.origin_class == _MACHINE) & ~unit.isin(_RENEWABLE)


def _hold_own_voltages(model: Model, net: Net, solved: pd.DataFrame) -> None:
    """The converter puts the target of another bus on the unit's own."""
    buses, nodes = bus_of_terminal(model, net), topological_nodes(model, net)
    for table in ("ext_grid", "gen"):
        rows = net[table]
        control = model.text("RegulatingControl", rows.origin_id)
        held = model.text("Terminal", control).map(buses)
        is_remote = held.notna() & (held.map(nodes) != rows.bus.map(nodes)) & rows.in_service
        target_pu = model.number("targetValue", control) / held.map(net.bus.vn_kv)
        rows["vm_pu"] = rows.vm_pu.mask(is_remote, rows.bus.map(solved.vm_pu).fillna(target_pu))
        model.notice(
            rows.origin_id[is_remote],
            "These control another bus's voltage in the file. Here they hold their own, as it is "
            "in the solved state, or else at the target in per unit",
        )


def _choose_slacks(model: Model, net: Net, role: Role, solved: pd.DataFrame) -> None:
    """A distribution grid is fed by its external networks, whatever their priorities."""

    def running(table: str, kind: str) -> pd.DataFrame:
        return net[table][(net[table].origin_class == kind) & net[table].in_service]

    def promote(*places: tuple[str, str]) -> None:
        """Without its angle, a second infeed would drive a flow that the file does not have."""
        promoted, left = [], []
        for table, kind in places:
            for index, row in running(table, kind).iterrows():
                vm_pu, va_degree = solved.loc[row.bus]
                if np.isnan(va_degree) and net.ext_grid.in_service.any():
                    left.append(row.origin_id)
                    continue
                vm_pu = row.get("vm_pu", vm_pu if vm_pu > 0 else 1.0)
                own = row.reindex(["name", "origin_id", "origin_class"]).to_dict()
                pp.create_ext_grid(net, row.bus, vm_pu, np.nan_to_num(va_degree), **own)
                net[table].loc[index, "in_service"] = False
                promoted.append(row.origin_id)
        model.notice(promoted, "The file does not mark these as slacks, but they feed the grid")
        model.notice(left, "No solved state gives the angle of these infeeds, so they keep their P")

    def has_slack() -> bool:
        return net.ext_grid.in_service.any() or (flags(net.gen, "slack") & net.gen.in_service).any()

    if role == "distribution" or not has_slack():
        promote(("gen", _OUTSIDE))
        if not net.ext_grid.in_service.any() and (role == "distribution" or not len(net.gen)):
            promote(("sgen", _OUTSIDE))
    if role == "distribution" and not has_slack():
        promote(("xward", "EquivalentInjection"), ("ward", "EquivalentInjection"))
    if role == "distribution" and net.ext_grid.in_service.any():
        net.gen["slack"] = False
    if not has_slack() and len(machines := running("gen", _MACHINE)):
        references = model.text("AngleRefTopologicalNode", model.ids("TopologicalIsland"))
        is_reference = machines.bus.map(topological_nodes(model, net)).isin(references)
        ranked = machines.assign(first=is_reference).sort_values(["first", "max_p_mw", "p_mw"])
        largest = ranked.index[-1]
        net.gen.loc[largest, "slack"] = True
        model.notice([machines.origin_id[largest]], "The file marks no slack, so this stands in")
    fixed = [
        *running("sgen", _OUTSIDE).origin_id,
        *running("ward", "EquivalentInjection").origin_id,
    ]
    model.notice(fixed, "These stand for other grids, and keep the file's P and Q")
