"""From a MATPOWER case's matrices to a draft."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from quickflex_core.base.arrays import Bools, Floats, Ints
from quickflex_core.base.names import listing
from quickflex_core.base.tables import concatenate, ids_where, refuse_where, take
from quickflex_core.devices.q_curve import curve_text
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Branches, Buses, Cost, Elements
from quickflex_core.io.accounting import account_for
from quickflex_core.io.costs import convex, segments_through
from quickflex_core.io.draft import Draft, UnusableCost
from quickflex_core.io.matpower.columns import CONSTANTS
from quickflex_core.io.matpower.powermodels import TABLES, read_storage, read_switches
from quickflex_core.io.size_limits import check_bus_count

FIELDS = ("baseMVA", "bus", "gen", "branch", "gencost", *TABLES)
UNMODELLED = ("dcline", "busdc", "convdc", "branchdc", "bus3p")
_DESCRIPTIVE = {"version", "areas", "bus_name", "gen_name", "gentype", "genfuel", "dclinecost"}
_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_PV, _REF, _ISOLATED = CONSTANTS["PV"], CONSTANTS["REF"], CONSTANTS["NONE"]


class _Matrix:
    """One of the case's tables, with its columns by MATPOWER's names; zeros where it ends early."""

    def __init__(self, name: str, fields: Mapping[str, Floats | None], field: str) -> None:
        values, least = fields.get(field), _LEAST_COLUMNS[field]
        if values is None:
            raise InputError(f"{name}: not a MATPOWER case: it has no {field} matrix")
        if values.size and values.shape[1] < least:
            raise InputError(
                f"{name}: the {field} matrix has {values.shape[1]} columns, and MATPOWER's format "
                f"has at least {least}, so their meaning is unknown"
            )
        self.values = values.astype(float) if values.size else np.zeros((0, least))

    def __getitem__(self, column: str) -> Floats:
        place = CONSTANTS[column] - 1
        return self.values[:, place] if place < self.values.shape[1] else np.zeros(len(self))

    def __len__(self) -> int:
        return len(self.values)

    def row_ids(self, table: str) -> tuple[str, ...]:
        return tuple(f"{table}:{row + 1}" for row in range(len(self)))


def read_case(fields: Mapping[str, Floats | None], name: str) -> Draft:
    bus, gen, branch = (_Matrix(name, fields, field) for field in _LEAST_COLUMNS)
    check_bus_count(name, len(bus))
    base = fields.get("baseMVA")
    if base is None or base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{name}: baseMVA is missing, or is not one positive number")
    base_mva, notices = float(base.item()), _unread_fields(fields, name)
    buses, labels = _buses(name, bus, base_mva)
    row_of_bus = {number: row for row, number in enumerate(bus["BUS_I"].tolist())}

    def rows(matrix: _Matrix, column: str) -> Ints:
        return np.array([row_of_bus.get(number, -1) for number in matrix[column].tolist()], int)

    branches = _branches(branch, rows(branch, "F_BUS"), rows(branch, "T_BUS"), base_mva)
    unknown = (branches.from_bus < 0) | (branches.to_bus < 0)
    refuse_where(name, branches, unknown, "an end is not in the bus matrix")
    generators = _generators(gen, rows(gen, "GEN_BUS"), fields.get("gencost"))
    refuse_where(name, generators, generators.bus < 0, "its bus is not in the bus matrix")
    live = bus["BUS_TYPE"] != _ISOLATED
    running = (gen["GEN_STATUS"] > 0) & live[generators.bus]
    notices += _generator_notices(gen, generators, running)
    generators, slacks = _with_voltage_control(take(generators, running), bus, labels, notices)
    loads = Elements(
        ids=tuple(f"load:{label}" for label in labels),
        kind=np.array("load"),
        bus=np.arange(len(bus)),
        p_mw=bus["PD"],
        q_mvar=bus["QD"],
    )
    closed = (branch["BR_STATUS"] != 0) & live[branches.from_bus] & live[branches.to_bus]
    notices += _rating_notices(branch, branches, closed)
    storage = read_storage(name, fields.get("storage"), row_of_bus, notices)
    switches = read_switches(name, fields.get("switch"), row_of_bus, base_mva)
    switches = take(switches, live[switches.from_bus] & live[switches.to_bus])
    loads = take(loads, (bus["PD"] != 0) | (bus["QD"] != 0))
    draft = Draft(
        name=name,
        base_mva=base_mva,
        buses=buses,
        branches=concatenate([take(branches, closed), switches]),
        elements=concatenate([generators, storage, loads]),
        slacks=slacks,
        slack_angles_degree={
            slack: float(bus["VA"][generators.bus[generators.row_of[slack]]]) for slack in slacks
        },
        node_of_bus={label: row for row, label in enumerate(labels)},
        notices=notices,
    )
    # As in MATPOWER, whatever touches an isolated bus is out of service.
    account_for(
        name,
        in_service=[
            *compress(gen.row_ids("gen"), ~(gen["GEN_STATUS"] <= 0) & live[rows(gen, "GEN_BUS")]),
            *compress(branch.row_ids("branch"), closed),
        ],
        modelled=draft.elements.ids + draft.branches.ids,
    )
    return draft


def _unread_fields(fields: Mapping[str, Floats | None], name: str) -> list[str]:
    for field in UNMODELLED:
        values = fields.get(field)
        if values is None or not values.size:
            continue
        has_status = field == "dcline" and values.shape[1] > 2
        rows = np.flatnonzero(values[:, 2]) if has_status else np.arange(len(values))
        if len(rows):
            names = listing([f"{field}:{row + 1}" for row in rows])
            raise InputError(f"{name}: {names}: this kind of element is not modelled")
    unread = [field for field in fields if field not in {*FIELDS, *UNMODELLED, *_DESCRIPTIVE}]
    unread += [field for field in (*TABLES, *UNMODELLED) if fields.get(field, 0) is None]
    return [f"These fields of the case are not read: {listing(unread, 12)}."] if unread else []


def _buses(name: str, bus: _Matrix, base_mva: float) -> tuple[Buses, list[str]]:
    labels = [f"{number:.15g}" for number in bus["BUS_I"]]
    buses = Buses(
        ids=tuple(f"bus:{label}" for label in labels),
        vn_kv=bus["BASE_KV"],
        vm_min_pu=bus["VMIN"],
        vm_max_pu=np.where(bus["VMAX"] == 0, np.nan, bus["VMAX"]),
        g_shunt_pu=bus["GS"] / base_mva,
        b_shunt_pu=bus["BS"] / base_mva,
    )
    if not len(buses):
        raise InputError(f"{name}: the bus matrix is empty")
    repeated = np.ones(len(buses), bool)
    repeated[np.unique(bus["BUS_I"], return_index=True)[1]] = False
    refuse_where(name, buses, repeated, "the number is used twice")
    refuse_where(name, buses, ~np.isin(bus["BUS_TYPE"], [1, 2, 3, 4]), "the type is not 1 to 4")
    return buses, labels


def _branches(branch: _Matrix, from_bus: Ints, to_bus: Ints, base_mva: float) -> Branches:
    limit_pu = np.where(branch["RATE_A"] == 0, np.nan, branch["RATE_A"] / base_mva)
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    limited = (low != 0) | (high != 0)
    return Branches(
        ids=branch.row_ids("branch"),
        from_bus=from_bus,
        to_bus=to_bus,
        r_pu=branch["BR_R"],
        x_pu=branch["BR_X"],
        b_from_pu=branch["BR_B"] / 2,
        b_to_pu=branch["BR_B"] / 2,
        tap=np.where(branch["TAP"] == 0, 1.0, branch["TAP"]),
        shift_rad=np.radians(branch["SHIFT"]),
        limit_from_pu=limit_pu,
        limit_to_pu=limit_pu,
        limits_current=np.array(False),
        angle_min_rad=np.where(limited & (low > -360), np.radians(low), -np.inf),
        angle_max_rad=np.where(limited & (high < 360), np.radians(high), np.inf),
    )


def _rating_notices(branch: _Matrix, branches: Branches, closed: Bools) -> list[str]:
    notices = []
    for letter in "BC":
        rating_mva = branch[f"RATE_{letter}"]
        if (rows := closed & (rating_mva > 0) & (rating_mva != branch["RATE_A"])).any():
            notices.append(f"{ids_where(branches, rows)}: rate{letter} is not applied, only rateA.")
    return notices


def _generators(gen: _Matrix, bus: Ints, gencost: Floats | None) -> Elements:
    ramp_mw_per_min = np.full(len(gen), np.inf)
    for column, minutes in (("RAMP_AGC", 1), ("RAMP_10", 10), ("RAMP_30", 30)):
        ramp_mw_per_min = np.fmin(
            np.where(gen[column] > 0, gen[column] / minutes, np.inf), ramp_mw_per_min
        )
    costs = np.zeros(len(gen), object)
    if gencost is not None and gencost.size:
        costs[:] = [_cost(gencost, row, len(gen)) for row in range(len(gen))]
    return Elements(
        ids=gen.row_ids("gen"),
        kind=np.array("generator"),
        bus=bus,
        p_mw=gen["PG"],
        q_mvar=gen["QG"],
        flexible=np.array(True),
        min_p_mw=gen["PMIN"],
        max_p_mw=gen["PMAX"],
        min_q_mvar=gen["QMIN"],
        max_q_mvar=gen["QMAX"],
        q_curve=np.array([_q_curve(gen, row) for row in range(len(gen))], str),
        fixed_q_per_p=_load_q_per_p(gen),
        vm_pu=gen["VG"],
        ramp_mw_per_min=ramp_mw_per_min,
        cost=costs,
    )


def _is_load(gen: _Matrix) -> Bools:
    """Which rows are dispatchable loads with a range of Q."""
    return (gen["PMIN"] < 0) & (gen["PMAX"] == 0) & (gen["QMIN"] != gen["QMAX"])


def _load_q_per_p(gen: _Matrix) -> Floats:
    """Such a load keeps the power factor of its one Q limit that is not 0."""
    with np.errstate(all="ignore"):
        ratio = (gen["QMIN"] + gen["QMAX"]) / gen["PMIN"]
    is_stated = ((gen["QMIN"] == 0) | (gen["QMAX"] == 0)) & np.isfinite(ratio) & (ratio != 0)
    return np.where(_is_load(gen) & is_stated, ratio, np.nan)


def _q_curve(gen: _Matrix, row: int) -> str:
    """MATPOWER's two sloped lines, from one P limit to the other; nothing if they cross there."""
    given = [gen[name][row] for name in ("PC1", "QC1MIN", "QC1MAX", "PC2", "QC2MIN", "QC2MAX")]
    first, second = np.reshape(given, (2, 3))
    ends_mw = np.array([gen["PMIN"][row], gen["PMAX"][row]])
    if first[0] == second[0] or not np.isfinite(given).all():
        return ""
    ends_mw = np.where(np.isfinite(ends_mw), ends_mw, sorted([first[0], second[0]]))
    slope = (second - first) / (second[0] - first[0])
    if ends_mw[0] == ends_mw[1]:
        ends_mw[1] += 1e-3  # a curve needs two values of P
    ends = first + np.outer(ends_mw - first[0], slope)
    if (ends[:, 1] > ends[:, 2]).any():
        return ""
    return curve_text(ends.tolist()) if (ends[:, 1] < ends[:, 2]).any() else ""


def _generator_notices(gen: _Matrix, generators: Elements, running: Bools) -> list[str]:
    curved = running & (gen["PC1"] != gen["PC2"]) & (generators.q_curve == "")
    loads = running & _is_load(gen) & np.isnan(generators.fixed_q_per_p)
    return [
        f"{ids_where(generators, rows)}: P and Q move within their limits; {what} is not applied."
        for rows, what in (
            (curved, "a capability curve whose lines cross"),
            (loads, "a constant power factor, which needs one Q limit of 0,"),
            (running & (gen["RAMP_Q"] > 0) & np.isfinite(gen["RAMP_Q"]), "ramp_q"),
        )
        if rows.any()
    ]


def _with_voltage_control(
    generators: Elements, bus: _Matrix, labels: list[str], notices: list[str]
) -> tuple[Elements, list[str]]:
    """As in MATPOWER: a bus's last generator sets its voltage, and its first is the slack."""
    kind, vm_pu = bus["BUS_TYPE"], np.full(len(bus), np.nan)
    vm_pu[generators.bus] = generators.vm_pu
    vm_pu[(kind != _PV) & (kind != _REF)] = np.nan
    generators = replace(generators, vm_pu=vm_pu[generators.bus])
    slack_buses = np.flatnonzero((kind == _REF) & np.isfinite(vm_pu))
    if not len(slack_buses) and np.isfinite(vm_pu).any():
        slack_buses = np.flatnonzero(np.isfinite(vm_pu))[:1]
        notices.append(f"No slack bus has a generator, so bus {labels[slack_buses[0]]} stands in.")
    if len(slack_buses):
        return generators, [generators.ids[np.argmax(generators.bus == at)] for at in slack_buses]
    bare = np.flatnonzero(kind == _REF)
    ids = tuple(f"slack:{labels[at]}" for at in bare)
    notices.append("The slack bus has no generator, so it holds the voltage of the bus matrix.")
    sources = Elements(ids=ids, kind=np.array("generator"), bus=bare, vm_pu=bus["VM"][bare])
    return concatenate([generators, sources]), list(ids)


def _cost(gencost: Floats, row: int, generators: int) -> Cost | UnusableCost:
    if len(gencost) not in (generators, 2 * generators):
        return UnusableCost(f"gencost has {len(gencost)} rows for {generators} generators")
    try:
        active, segments = _curve(gencost[row])
        reactive, reactive_segments = [0.0] * 3, None
        if len(gencost) > generators:
            reactive, reactive_segments = _curve(gencost[generators + row])
    except ValueError as error:
        return UnusableCost(str(error))
    if reactive_segments:
        return UnusableCost("a piecewise-linear cost of Q is not modelled")
    return convex(
        Cost(
            fixed_per_h=active[0] + reactive[0],
            per_mwh=active[1],
            per_mw2h=active[2],
            per_mvarh=reactive[1],
            per_mvar2h=reactive[2],
            segments=segments,
        )
    )


def _curve(row: Floats) -> tuple[list[float], tuple[tuple[float, float], ...]]:
    """A gencost row's coefficients, from the constant to the quadratic one, and its segments."""
    if len(row) < 4 or row[0] not in (1, 2) or not 0 <= row[3] < len(row):
        raise ValueError("the gencost row is malformed")
    piecewise = row[0] == CONSTANTS["PW_LINEAR"]
    count = int(row[3]) * (2 if piecewise else 1)
    values = row[4 : 4 + count].tolist()
    if len(values) < count or (piecewise and count < 4):
        raise ValueError("the gencost row has too few values")
    if piecewise:
        return [0.0] * 3, segments_through(list(zip(values[::2], values[1::2], strict=True)))
    if any(values[:-3]):
        raise ValueError("a cost of higher order than quadratic is not modelled")
    return [*values[::-1], 0.0, 0.0, 0.0][:3], ()
