"""How far the balanced equivalent is from the engine's solution, and whether it may be used."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from quickflex_core.errors import SolveError
from quickflex_core.io.assemble import assemble
from quickflex_core.io.draft import Draft
from quickflex_core.io.opendss.equivalent import Equivalent
from quickflex_core.powerflow.balanced import power_flow

# Half of the usual band of voltages, and a quarter of all the elements' power.
_FAR_OFF_PU, _FAR_OFF_SHARE = 0.05, 0.25
_REFUSED = "So the balanced formulations and exports refuse this feeder: use ac3 or lindistflow3."


def source_angles_degree(draft: Draft) -> dict[str, float]:
    """The angles at which the equivalent's sources share the active power as the engine's do."""
    elements, angles = draft.elements, dict[str, float]()
    bus_of = {name: draft.buses.ids[elements.bus[elements.row_of[name]]] for name in draft.slacks}
    for source, bus in bus_of.items() if len(set(bus_of.values())) > 1 else ():
        if source not in angles:
            # Those at other buses stay generators, which hold their voltage and their power.
            beside = [name for name in bus_of if bus_of[name] == bus]
            grid = assemble(replace(draft, notices=[], slacks=beside), "distribution", source)
            with suppress(SolveError):
                solved = dict(zip(grid.buses.ids, np.degrees(power_flow(grid).va_rad), strict=True))
                angles |= {name: float(solved[at]) for name, at in bus_of.items() if at in solved}
    return angles


def accuracy(draft: Draft, equivalent: Equivalent) -> tuple[str, bool]:
    """A notice, and whether the equivalent is near enough. It is solved behind its first source."""
    grid = assemble(replace(draft, notices=[]), "distribution", draft.slacks[0])
    try:
        flow = power_flow(grid)
    except SolveError:
        return f"The balanced equivalent has no power flow. {_REFUSED}", False
    elements = draft.elements
    rows = [elements.row_of[name] for name in draft.slacks]
    rows = [row for row in rows if elements.bus[row] == elements.bus[rows[0]]]
    p_mw, q_mvar = elements.p_mw[rows].sum(), elements.q_mvar[rows].sum()
    errors_pu = {
        bus: abs(flow.vm_pu[node] - equivalent.mean_vm_pu(bus))
        for bus, node in grid.node_of_bus.items()
    }
    worst = max(errors_pu, key=errors_pu.__getitem__)
    error_mva = np.hypot(flow.p_mw - p_mw, flow.q_mvar - q_mvar)
    exchange_mva = max(np.hypot(p_mw, q_mvar), 1e-4)
    measured = (
        f"draws {flow.p_mw:.4f} MW and {flow.q_mvar:.4f} Mvar, {error_mva / exchange_mva:.1%} from "
        f"the three-phase {p_mw:.4f} MW and {q_mvar:.4f} Mvar. Its voltages are within "
        f"{errors_pu[worst]:.4f} pu of each bus's mean phase voltage (the worst is bus {worst})."
    )
    size_mva = max(np.hypot(grid.elements.p_mw, grid.elements.q_mvar).sum(), exchange_mva)
    if errors_pu[worst] > _FAR_OFF_PU or error_mva > _FAR_OFF_SHARE * size_mva:
        return f"The balanced equivalent is far off. It {measured} {_REFUSED}", False
    users = "which only the balanced formulations and exports use"
    return f"The balanced equivalent, {users}, {measured}", True
