"""Write the IEEE feeders' tables from their OpenDSS scripts. Needs the opendss extra.

    python -m quickflex_core.io.builtin.make_tables FOLDER

FOLDER is searched for the three master files of OpenDSS's IEEETestCases.
"""

from __future__ import annotations

import csv
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.grid.model import Elements, Grid
from quickflex_core.grid.notices import VM_MAX_PU, VM_MIN_PU
from quickflex_core.io.assemble import assemble
from quickflex_core.io.builtin import BASE_MVA
from quickflex_core.io.opendss.feeder import read_feeder
from quickflex_core.io.opendss.script import solved_circuit
from quickflex_core.powerflow.balanced import power_flow

MASTERS = {"ieee13": "IEEE13Nodeckt.dss", "ieee37": "ieee37.dss", "ieee123": "IEEE123Master.dss"}
# The usual ampacity of each line code's phase conductor.
AMPACITY_A = {
    "mtx601": 730,  # 556 kcmil ACSR
    "mtx602": 340,  # 4/0 ACSR
    **dict.fromkeys(["mtx603", "mtx604", "mtx605", "9", "10", "11"], 230),  # 1/0 ACSR
    "mtx606": 329,  # 250 kcmil aluminium
    **dict.fromkeys(["mtx607", "12"], 202),  # 1/0 aluminium
    "721": 698,  # 1000 kcmil aluminium
    "722": 483,  # 500 kcmil aluminium
    "723": 230,  # 2/0 aluminium
    "724": 156,  # no. 2 aluminium
    **dict.fromkeys("12345678", 530),  # 336 kcmil ACSR
}
HEADROOM = 1.25  # the least rating, as a multiple of the current at the published load


def write_tables(master: Path, folder: Path) -> None:
    grid = assemble(read_feeder(master), "distribution", None).rebased(BASE_MVA)
    loads = grid.elements
    constant = Elements(
        ids=loads.ids, kind=loads.kind, bus=loads.bus, p_mw=loads.p_mw, q_mvar=loads.q_mvar
    )
    grid = replace(grid, elements=constant)
    buses, branches = grid.buses, grid.branches
    label = np.array([name.removeprefix("bus:") for name in buses.ids])
    _write(
        folder / "buses.csv",
        id=buses.ids,
        vm_min_pu=[VM_MIN_PU] * len(buses),
        vm_max_pu=[VM_MAX_PU] * len(buses),
        **{name: getattr(buses, name) for name in ("vn_kv", "g_shunt_pu", "b_shunt_pu")},
    )
    columns = ("r_pu", "x_pu", "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu", "tap")
    _write(
        folder / "branches.csv",
        id=branches.ids,
        from_bus=label[branches.from_bus],
        to_bus=label[branches.to_bus],
        **{name: getattr(branches, name) for name in columns},
        limit_pu=_ratings_pu(master, grid),
    )
    _write(
        folder / "elements.csv",
        id=["vsource:source", *loads.ids],
        bus=label[[grid.pcc, *loads.bus]],
        p_mw=[0.0, *loads.p_mw],
        q_mvar=[0.0, *loads.q_mvar],
        vm_pu=[round(grid.vm_pcc_pu, 3), *[""] * len(loads)],
    )


def _ratings_pu(master: Path, grid: Grid) -> Floats:
    branches = grid.branches
    limit_pu = branches.limit_from_pu.copy()
    with solved_circuit(master) as engine:
        for line in engine.Lines:
            row = branches.row_of.get(f"line:{line.Name()}")
            if row is not None and line.LineCode():
                to_ground_kv = grid.buses.vn_kv[branches.from_bus[row]] / np.sqrt(3)
                rated_ka = line.Phases() * AMPACITY_A[line.LineCode()] / 1e3
                limit_pu[row] = rated_ka * to_ground_kv / BASE_MVA
    unit = replace(branches, limit_from_pu=np.array(1.0), limit_to_pu=np.array(1.0))
    current_pu = power_flow(replace(grid, branches=unit)).loading
    return np.maximum(limit_pu, HEADROOM * current_pu).round(3)


def _write(path: Path, **columns: Any) -> None:
    path.parent.mkdir(exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for row in zip(*columns.values(), strict=True):
            writer.writerow(cell if isinstance(cell, str) else f"{cell + 0.0:.7g}" for cell in row)


def main() -> None:
    """Write every feeder's tables, from the folder that the command line names."""
    for feeder, file_name in MASTERS.items():
        write_tables(min(Path(sys.argv[1]).rglob(file_name)), Path(__file__).parent / feeder)


if __name__ == "__main__":
    main()
