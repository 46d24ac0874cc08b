"""Which rows of a net must be in its draft."""

from __future__ import annotations

import numpy as np
import pandas as pd

from quickflex_core.base.names import listing
from quickflex_core.grid.topology import islands
from quickflex_core.io.accounting import account_for
from quickflex_core.io.draft import Draft
from quickflex_core.io.pandapower.checks import BUS_COLUMNS
from quickflex_core.io.pandapower.elements import KINDS
from quickflex_core.io.pandapower.tables import SWITCH_KIND, WINDINGS, Net, flags, row_ids

_BRANCHES = ("line", "trafo", "trafo3w", "impedance")


def account_for_net(net: Net, draft: Draft) -> None:
    """A branch that no slack supplies goes with its buses, of which `assemble` gives a notice."""
    island = islands(len(draft.buses), draft.branches)
    fed = set(island[[draft.elements.bus[draft.elements.row_of[x]] for x in draft.slacks]])
    live = net.bus.index[flags(net.bus, "in_service")]
    supplied = [bus for bus in live if island[draft.node_of_bus[str(bus)]] in fed]
    opened = net.switch[~flags(net.switch, "closed")]
    stated: list[str] = []
    for table in (*KINDS, *_BRANCHES):
        rows, ends = net[table], net[table][list(BUS_COLUMNS[table])]
        counts = flags(rows, "in_service") & ends.isin(live).all(axis=1).to_numpy()
        if table in _BRANCHES:
            counts &= ends.isin(supplied).any(axis=1).to_numpy()
            counts &= ~rows.index.isin(opened.element[opened.et == SWITCH_KIND.get(table)])
        parts = [f":{side}" for side in WINDINGS[table]] if table == "trafo3w" else [""]
        stated += [name + part for name in row_ids(table, rows[counts]) for part in parts]
    modelled = {*draft.elements.ids, *draft.branches.ids}  # an xward is one of each
    account_for(draft.name, in_service=stated, modelled=modelled)
    if unread := [
        name
        for name, rows in net.items()
        if name not in BUS_COLUMNS
        and isinstance(rows, pd.DataFrame)
        and {"bus", "from_bus"} & set(rows)
        and np.any(rows.get("in_service", False) == 1)
    ]:
        draft.notices.append(f"Left out, as tables that are not known: {listing(unread)}.")
