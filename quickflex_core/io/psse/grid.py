"""From a RAW file to a draft, through a pandapower net whose buses keep their numbers."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from quickflex_core.base.names import listing
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Role
from quickflex_core.io.accounting import account_for
from quickflex_core.io.draft import Draft
from quickflex_core.io.files.text import read_text
from quickflex_core.io.pandapower.net import read_net
from quickflex_core.io.pandapower.tables import Net, as_input_error
from quickflex_core.io.psse.branches import add_branches, add_fixed_shunts
from quickflex_core.io.psse.machines import SWING, add_generators
from quickflex_core.io.psse.records import Records, read_records
from quickflex_core.io.size_limits import MAX_FILE_MB
from quickflex_core.io.solved_state import with_solved_state

_ISOLATED = 4


def read_raw(path: Path, role: Role) -> Draft:
    records = read_records(read_text(path, max_bytes=MAX_FILE_MB * 10**6), path.name)
    buses = _buses(records)
    repeated = records.settle_ids()
    network = _converted(records)
    notices: dict[str, Any] = {}  # for each text, the names that it is about
    notices["Each of these has the buses and the id of an earlier record, and is read too"] = (
        repeated
    )
    with as_input_error(path.name, "not a usable PSS/E case"):
        net = pp.create_empty_network(path.name, sn_mva=network.nominal_apparent_power)
        pp.create_buses(
            net,
            len(buses),
            buses.vn_kv.where(buses.vn_kv > 0, 1.0),
            index=buses.index,
            name=[" ".join([*line, ""][1].strip("'").split()) for line in records.sections["bus"]],
            in_service=buses.type != _ISOLATED,
            min_vm_pu=buses.min_vm_pu,
            max_vm_pu=buses.max_vm_pu,
        )
        add_generators(net, records, buses, notices)
        _add_loads(net, records, buses, notices)
        _add_switched_shunts(net, records, notices)
        shunts = records.table("fixed shunt", bus=(0, 0), on=(2, 1), g=(3, 0), b=(4, 0))
        admittances_pu = (shunts.g + 1j * shunts.b) * (shunts.on != 0) / net.sn_mva
        add_fixed_shunts(net, shunts.bus.astype(int), admittances_pu)
        add_branches(net, network, records)
        _note_transformers(records, notices)
        _account(net, records)
    draft = read_net(net, path.name, role)
    draft.notices[:0] = [f"{text}: {listing(names)}." for text, names in notices.items() if names]
    if records.sections["substation"]:
        draft.notices.append("The substations' nodes and switches are not read, only the buses.")
    return with_solved_state(draft, buses)


def _converted(records: Records) -> Any:
    """PowSyBl's network, in per unit."""
    logger = logging.getLogger("powsybl")  # it tells of its own extras
    logger.setLevel(logger.level or logging.ERROR)
    try:
        from pypowsybl.network import load_from_string
    except ImportError as error:
        raise InputError(
            f"{records.name}: PSS/E files need an extra: pip install 'quickflex[formats]'"
        ) from error
    with as_input_error(records.name, "PowSyBl cannot read it as PSS/E RAW"):
        network = load_from_string("grid.raw", records.as_33())
    network.per_unit = True
    return network


def _buses(records: Records) -> pd.DataFrame:
    """PowSyBl drops the voltage limits."""
    buses = records.table(
        "bus",
        number=(0, 0),
        vn_kv=(2, 0),
        type=(3, 1),
        vm_pu=(7, 1),
        va_degree=(8, 0),
        max_vm_pu=(9, np.nan),
        min_vm_pu=(10, np.nan),
    )
    buses.index = pd.Index(buses.pop("number").to_numpy(int))
    if len(twice := buses.index[buses.index.duplicated()]):
        raise InputError(f"{records.name}: bus {twice[0]}: the number is used twice")
    if not (buses.type == SWING).any():
        raise InputError(f"{records.name}: there is no swing bus. Give one the type 3")
    for section, places in {
        **dict.fromkeys(["load", "fixed shunt", "generator", "switched shunt"], 1),
        **dict.fromkeys(["branch", "switching device"], 2),
        "transformer": 3,
    }.items():
        lines = records.sections[section]
        for line in [each[0] for each in records.transformers()] if places == 3 else lines:
            ends = [abs(records.number(section, line, place)) for place in range(places)]
            if unknown := [end for end in ends[: 3 if ends[-1] else 2] if end not in buses.index]:
                where = f"{records.name}: {section} {' '.join(line[: places + 1])}"
                raise InputError(f"{where}: bus {unknown[0]:g} is not in the bus data")
    buses["max_vm_pu"] = buses.max_vm_pu.where(buses.max_vm_pu > 0)
    return buses


def _account(net: Net, records: Records) -> None:
    """Shunts come straight from their records, and have no names."""
    tables = (net[table] for table in ("line", "trafo", "ext_grid", "gen", "sgen", "load"))
    modelled = [name for rows in tables for name in rows.name[rows.in_service]]
    statuses = list(records.statuses())
    account_for(
        records.name,
        in_service=[name for name, count in statuses for _ in range(count)],
        out_of_service=dict(statuses),
        modelled=modelled,
    )


def _add_loads(net: Net, records: Records, buses: pd.DataFrame, notices: dict[str, Any]) -> None:
    """PowSyBl drops a load's own generation, and takes the wrong sign for YQ."""
    places = {"p": 5, "q": 6, "ip": 7, "iq": 8, "yp": 9, "yq": 10, "gp": 14, "gq": 15, "g_on": 16}
    fields = {key: (place, 0.0) for key, place in places.items()}
    loads = records.table("load", bus=(0, 0), on=(2, 1), **fields)
    loads["name"] = records.names("load")
    bus, on = loads.bus.astype(int), loads.on != 0
    vm_pu = bus.map(buses.vm_pu)
    p_mw = loads.p + loads.ip * vm_pu + loads.yp * vm_pu**2
    q_mvar = loads.q + loads.iq * vm_pu - loads.yq * vm_pu**2
    pp.create_loads(net, bus, p_mw, q_mvar, name=loads.name, in_service=on)
    varies = on & loads[["ip", "iq", "yp", "yq"]].any(axis=1)
    text = "These loads keep the power that they have at the file's voltage"
    notices[text] = list(loads.name[varies])
    for own in loads[on & (loads.g_on != 0) & loads[["gp", "gq"]].any(axis=1)].itertuples():
        pp.create_sgen(
            net, int(own.bus), own.gp, own.gq, name=f"{own.name} generation", controllable=False
        )


def _add_switched_shunts(net: Net, records: Records, notices: dict[str, Any]) -> None:
    """PowSyBl rounds the file's susceptance to the nearest step."""
    status, initial, width = (4, 11, 3) if records.version >= 35 else (3, 9, 2)
    fixed = notices[
        "These switched shunts have unequal steps, or stand between two, and cannot move"
    ] = []
    for line in records.sections["switched shunt"]:
        bus, mvar = (records.number("switched shunt", line, place) for place in (0, initial))
        if not records.number("switched shunt", line, status, 1):
            continue
        places = range(initial + 1, min(len(line), initial + 1 + 8 * width))
        values = [records.number("switched shunt", line, place) for place in places]
        blocks = np.reshape(values[: len(values) // width * width], (-1, width))
        counts, sizes_mvar = blocks[blocks.all(axis=1), -2:].T
        step = mvar / sizes_mvar[0] if len(set(sizes_mvar)) == 1 else np.nan
        if abs(step - np.round(step)) < 1e-3 and 0 <= round(step) <= counts.sum():
            most = int(counts.sum())
            pp.create_shunt(net, int(bus), -sizes_mvar[0], step=round(step), max_step=most)
        else:
            add_fixed_shunts(net, [int(bus)], [1j * mvar / net.sn_mva])
            fixed += [f"bus {bus:g}"] * bool(len(counts))


def _note_transformers(records: Records, notices: dict[str, Any]) -> None:
    shifters = notices["Phase shifters cannot move"] = []
    corrected = notices["Impedance correction tables are not applied"] = []
    for name, _, line in records.windings():
        shifters += [name] * (abs(records.number("transformer", line, 6)) in (3, 5))
        corrected += [name] * bool(records.number("transformer", line, 13))
