"""Draws docs/images/firm.png: the hull and the pieces of three regions that are not convex."""

from pathlib import Path

import matplotlib.pyplot as plt

import quickflex_core as qf

BLUE, ORANGE = "#0072b2", "#d55e00"
WIDE_LIMITS = {"vm_min_pu": 0.85, "vm_max_pu": 1.1}
NIGHT = {"load:*.scale": 0.4, "sgen:*.scale": 0.0}
UNIT = {"kind": "generator", "bus": 5, "max_p_mw": 1.0, "min_q_mvar": -0.15, "max_q_mvar": 0.15}
BANK = {"kind": "capacitor", "bus": 29, "step_mvar": 0.6, "max_position": 3}
CASES = {
    "Four inverters at night: a dent": ("ieee13", {}, NIGHT),
    "One inverter at night: a curve": (
        "case33bw",
        WIDE_LIMITS | {"generators": 1, "generator_share": 0.5},
        NIGHT,
    ),
    "A capacitor in large steps: islands": (
        "case33bw",
        WIDE_LIMITS | {"resources": [UNIT, BANK]},
        {},
    ),
}

figure, panels = plt.subplots(1, 3, figsize=(11, 4.4), layout="constrained")
for panel, (title, (name, options, values)) in zip(panels, CASES.items(), strict=True):
    grid = qf.prepare_grid(name, options)
    region = qf.find_region(grid, firm=True, conditions=qf.apply_values(grid, values))
    (hull,) = panel.fill(*region.vertices.T, fill=False, color="0.4", linestyle="--")
    for piece in reversed(region.pieces):
        colour = ORANGE if piece is region.firm else BLUE
        if len(piece) > 2:
            panel.fill(*piece.T, facecolor=(colour, 0.35), edgecolor=colour)
        else:
            panel.plot(*piece.T, color=colour, marker="o", markersize=3, linewidth=2)
    panel.set(title=title, xlabel="P (MW)")
panels[0].set_ylabel("Q (Mvar)")
patches = [plt.Rectangle((0, 0), 1, 1, color=(colour, 0.6)) for colour in (ORANGE, BLUE)]
labels = ["the hull (vertices)", "the largest piece (firm)", "the other pieces"]
figure.legend([hull, *patches], labels, loc="outside lower center", ncols=3, frameon=False)
figure.savefig(Path(__file__).parents[1] / "images" / "firm.png", dpi=100)
