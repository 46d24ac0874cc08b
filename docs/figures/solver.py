"""Draws docs/images/solver.png: the Newton steps that a solve takes, by where it starts."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import quickflex_core as qf
from quickflex_core.region import goals
from quickflex_core.region.interval import Interval
from quickflex_core.solver.newton import FRESH_MU, WARM_MU

ROOT = Path(__file__).parents[2]
STEPS = np.arange(26)
ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
GOALS = goals.farthest(np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]))

grid = qf.prepare_grid("ieee37")
problem = qf.RegionTracker(grid).problem
day = pd.read_csv(ROOT / "scenarios/bundled/profiles/suburb.csv")[:96]


def settled(interval, states, mu):
    """The share of the solves that each number of steps is enough for."""
    arguments = interval.setting, interval.parameters(GOALS)
    return [
        problem.solver.follow(*arguments, states.copy(), mu, most_iterations=steps).mean()
        for steps in STEPS
    ]


warm, fresh, last = [], [], None
for row in day[["load:*.scale", "sgen:*.scale"]].to_dict("records"):
    interval = Interval(problem, qf.apply_values(grid, row))
    if last is not None:
        neutral = np.tile(interval.setting.fresh_state, (len(GOALS), 1))
        warm.append(settled(interval, last, WARM_MU))
        fresh.append(settled(interval, neutral, FRESH_MU))
    last = interval.solve(GOALS).states

figure, axes = plt.subplots(figsize=(7.5, 3.6), layout="constrained")
for shares, label, colour in (
    (warm, "from the last interval's solution", "#0072b2"),
    (fresh, "from a neutral start", "#d55e00"),
):
    axes.plot(STEPS, 100 * np.mean(shares, axis=0), "o-", color=colour, markersize=4, label=label)
axes.set(xlabel="Newton steps", ylabel="solves finished (%)")
axes.set(title="IEEE 37 over a day: 32 directions every quarter of an hour")
axes.legend(frameon=False, loc="lower right")
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(ROOT / "docs/images/solver.png", dpi=110)
