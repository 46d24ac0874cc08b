"""Draws docs/images/local-optima.png: why one solve is not enough, on a small feeder at night."""

import itertools
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp

import quickflex_core as qf

# For each bus: the one that feeds it, the line's km, and its load's and its inverter's Mvar.
PARENTS, KM = (0, 0, 1, 2, 0, 0), (4, 5, 6, 6, 3, 10)
LOADS_MVAR, INVERTERS_MVAR = (0.7, 0.3, 0.0, 0.7, 0.0, 0.0), (0.7, 1.8, 1.0, 0.8, 0.7, 0.5)
BLUE, ORANGE = "#0072b2", "#d55e00"

net = pp.create_empty_network()
buses = pp.create_buses(net, 7, 20.0, min_vm_pu=0.8, max_vm_pu=1.2)[1:]
pp.create_ext_grid(net, 0)
pp.create_lines_from_parameters(net, PARENTS, buses, KM, 0.6, 0.35, 0.0, 1.0)
pp.create_loads(net, buses, 0.5, LOADS_MVAR)
most = np.array(INVERTERS_MVAR)
box = {"min_p_mw": 0.0, "max_p_mw": 0.0, "min_q_mvar": -most, "max_q_mvar": most}
pp.create_sgens(net, buses, 0.0, controllable=True, **box)
grid = qf.prepare_grid(net)


def exchange(inverters_mvar):
    setpoints = {f"sgen:{k}": (0.0, q_mvar) for k, q_mvar in enumerate(inverters_mvar)}
    flow = qf.power_flow(grid, None, setpoints)
    return flow.p_mw, flow.q_mvar


figure, (one, every) = plt.subplots(1, 2, figsize=(9.5, 4), layout="constrained")

swept = np.linspace(-most[1], most[1], 41)
imports = [exchange([0, q_mvar, 0, 0, 0, 0])[0] for q_mvar in swept]
one.plot(swept, imports, color="0.3")
for end, label, colour, side in ((0, "best optimum", BLUE, 1), (-1, "local optimum", ORANGE, -1)):
    one.plot(swept[end], imports[end], "o", color=colour, markersize=8)
    place = {"xytext": (10 * side, 0), "textcoords": "offset points", "va": "center"}
    one.annotate(label, (swept[end], imports[end]), ha="left" if side > 0 else "right", **place)
one.set(title="One inverter: both ends raise the losses", xlabel="its reactive power (Mvar)")
one.set(ylabel="P at the PCC (MW)")

tracker = qf.RegionTracker(grid)
unguarded = tracker.fork()
unguarded.multistart = None
whole, part = tracker.update(), unguarded.update()
every.fill(*whole.vertices.T, facecolor=f"{BLUE}30", edgecolor=BLUE, label="the region")
label = f"without the search: {part.area / whole.area:.0%} of it"
every.fill(*part.vertices.T, fill=False, edgecolor=ORANGE, linestyle="--", label=label)
corners = np.array([exchange(most * signs) for signs in itertools.product((-1, 1), repeat=6)])
every.plot(*corners.T, ".", color="0.2", markersize=4, label="the 64 corners")
every.set(title="Six inverters", xlabel="P at the PCC (MW)", ylabel="Q at the PCC (Mvar)")
figure.legend(frameon=False, loc="outside lower right", ncols=3)

for axes in (one, every):
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).parents[1] / "images" / "local-optima.png", dpi=110)
