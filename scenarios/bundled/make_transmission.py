"""Write the transmission grid around SimBench's mixed HV grid. Needs the simbench extra.

python -m quickflex_scenarios.bundled.make_transmission [FILE]
"""

from __future__ import annotations

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from quickflex_core.io.load import load_grid

CODE = "1-EHVHV-mixed-1-0-no_sw"
REACH = 3  # branches, from the nearest of the HV grid's substations
# A plant's marginal cost per MWh when it is idle. At its full output, that is half as much again.
FUELS = {"waste": 10, "lignite": 25, "hard coal": 35, "gas": 55, "oil": 90}

_HEAD = """\
function mpc = {name}
% SimBench's 380 and 220 kV buses within {reach} branches of its mixed HV grid, with their loads and
% thermal plants. Written by make_transmission.py, which has the costs: they are our own choices.
% SimBench's data are under the ODbL 1.0, and so is this file: see ../profiles/README.md.
mpc.version = '2';
mpc.baseMVA = 100;
"""


def excerpt() -> Any:
    """The buses in reach as a pandapower net, with a plant for each bus and fuel."""
    import pandapower as pp
    import simbench

    net = simbench.get_simbench_net(CODE)
    high = set(net.bus.index[net.bus.vn_kv > 110])
    pairs = [*net.line[["from_bus", "to_bus"]].values, *net.trafo[["hv_bus", "lv_bus"]].values]
    kept = {one for one, other in pairs if one in high and other not in high}
    for _ in range(REACH):
        kept |= {bus for pair in pairs if kept.intersection(pair) for bus in pair} & high
    net = pp.toolbox.select_subnet(net, sorted(kept))
    columns = ["max_p_mw", "min_q_mvar", "max_q_mvar"]
    net["plants"] = net.gen.groupby(["bus", "type"], as_index=False)[columns].sum()
    net.gen, net.sgen = net.gen.iloc[:0], net.sgen.iloc[:0]
    pp.create_ext_grid(net, net.plants.bus[net.plants.max_p_mw.idxmax()])
    return net


def write_case(path: Path) -> None:
    """Write the excerpt as a MATPOWER case, whose buses have SimBench's indices."""
    net = excerpt()
    grid = load_grid(net).rebased(100)
    number = np.array([int(name.removeprefix("bus:")) for name in grid.buses.ids])
    demand = net.load.groupby("bus")[["p_mw", "q_mvar"]].sum().reindex(number, fill_value=0)
    kinds = dict.fromkeys(net.plants.bus, 2) | {number[grid.pcc]: 3}
    data, plants = grid.branches, list(net.plants.itertuples())
    series = np.c_[number[data.from_bus], number[data.to_bus], data.r_pu, data.x_pu]
    branches = np.c_[series, data.b_from_pu + data.b_to_pu, 100 * data.limit_from_pu]
    assert np.allclose(data.tap, 1) and not data.shift_rad.any()
    tables = {
        "bus": (
            (bus, kinds.get(bus, 1), *power, 0, 0, 1, 1, 0, net.bus.vn_kv[bus], 1, 1.1, 0.9)
            for bus, power in zip(number, demand.values, strict=True)
        ),
        "gen": (
            (x.bus, x.max_p_mw / 2, 0, x.max_q_mvar, x.min_q_mvar, 1.05, 100, 1, x.max_p_mw, 0)
            for x in plants
        ),
        "branch": ((*row, 0, 0, 0, 0, 1, -360, 360) for row in branches),
        "gencost": ((2, 0, 0, 3, FUELS[x.type] / x.max_p_mw / 4, FUELS[x.type], 0) for x in plants),
    }
    text = "".join(f"mpc.{name} = [\n{_rows(rows)}];\n" for name, rows in tables.items())
    path.write_text(_HEAD.format(name=path.stem, reach=REACH) + text, newline="\n")


def _rows(rows: Iterable[Iterable[float]]) -> str:
    return "".join(" ".join(f"{cell:.6g}" for cell in row) + ";\n" for row in rows)


if __name__ == "__main__":
    write_case(Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parent / "grids/north_east.m"))
