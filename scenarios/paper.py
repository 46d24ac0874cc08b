"""Reproduce the QuickFlex paper's tables and figures, and measure each of its claims.

python -m quickflex_scenarios.paper [FOLDER]
"""

from __future__ import annotations

import csv
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from quickflex_core.comparison import compare
from quickflex_core.comparison.compare import recorded_search
from quickflex_core.grid.model import Grid
from quickflex_core.grid.placement import from_rows, place_generators, to_rows
from quickflex_core.io.builtin import GENERATORS
from quickflex_core.io.load import load_grid
from quickflex_core.region.hull.search import Stopping
from quickflex_core.region.interval import Interval
from quickflex_core.region.methods import rival_region
from quickflex_core.region.result import Step
from quickflex_core.region.tracker import RegionTracker
from quickflex_scenarios.output import comparison as comparison_output
from quickflex_scenarios.output.plots.comparison import plot_panels
from quickflex_scenarios.output.terminal import print_notices, print_table, print_text

FEEDERS = ("ieee13", "ieee37", "ieee123")
PAPERS_SOLVES = {"ieee13": 28, "ieee37": 18, "ieee123": 23}
_SWEEP = {"ieee13": (2, 4, 8), "ieee37": (3, 6, 12, 24), "ieee123": (4, 8, 15, 30, 60)}
_TRUE_TOLERANCE = 1e-5
_SEEDS = 20


def with_generators(name: str, count: int) -> Grid:
    """A built-in feeder whose generating capacity is spread over this many generators."""
    grid = load_grid(name)
    loads = from_rows([row for row in to_rows(grid.elements) if not row["flexible"]])
    return place_generators(replace(grid, elements=loads), count, GENERATORS[name][1])


def solves_for_accuracy(grid: Grid) -> dict[str, Any]:
    """What the paper's rule takes and misses, and how many solves each accuracy really takes."""
    tracker = RegionTracker(grid, tol=_TRUE_TOLERANCE)
    true_area = tracker.update().area
    row: dict[str, Any] = {"grid": grid.name, "buses": len(grid.buses)}
    row["generators"] = len(grid.elements.resources)
    for label, tol in (("1%", 1e-2), ("0.1%", 1e-3)):
        last = _steps(tracker, tol, "paper")[-1]
        row[f"rule at {label}: solves"] = last.solves
        row[f"rule at {label}: missed (%)"] = round(100 * (1 - last.area / true_area), 2)
        near = (
            step.solves
            for step in _steps(tracker, tol, "bound")
            if step.area >= (1 - tol) * true_area
        )
        row[f"within {label} after"] = next(near, None)
    return row


def _steps(tracker: RegionTracker, tol: float, stopping: Stopping) -> list[Step]:
    return recorded_search(tracker, Interval(tracker.problem), tol, stopping).history


def methods_at(grid: Grid, solves: int) -> dict[str, Any]:
    """Each method's share of the true area in per cent; for Monte Carlo, the median over seeds."""
    tracker = RegionTracker(grid, tol=_TRUE_TOLERANCE)
    true_area = tracker.update().area
    samples = [rival_region(tracker, "monte-carlo", solves=solves, seed=k) for k in range(_SEEDS)]
    areas = {
        "quickflex": max(
            step.area for step in _steps(tracker, 1e-3, "paper") if step.solves <= solves
        ),
        "radial": rival_region(tracker, "radial", solves=solves).area,
        "epsilon-constraint": rival_region(tracker, "epsilon-constraint", solves=solves).area,
        "monte-carlo": np.median([region.area for region in samples]),
        "monte-carlo, 1000 samples": rival_region(tracker, "monte-carlo", solves=1000).area,
    }
    shares = {name: round(float(100 * area / true_area), 2) for name, area in areas.items()}
    return {"grid": grid.name, "solves": solves} | shares


def reproduce(folder: Path) -> None:
    """Print the tables, and write them and the figures into the folder."""
    comparisons = [compare(name, stopping="paper") for name in FEEDERS]
    for comparison in comparisons:
        print_notices(comparison.notices)
        comparison_output.print_comparison(comparison)
    comparison_output.write_folder(folder, comparisons)
    teaching = plot_panels("growth", [compare("five_bus", [], stopping="paper")])
    comparison_output.save_in_every_format(teaching, folder / "five_bus")

    rows = [methods_at(load_grid(name), solves) for name, solves in PAPERS_SOLVES.items()]
    _report(folder / "methods_at_papers_solves.csv", "True area found (%), at the paper's k", rows)
    grids = [with_generators(name, count) for name in FEEDERS for count in _SWEEP[name]]
    _report(
        folder / "solves.csv",
        "Solves for an accuracy",
        [solves_for_accuracy(grid) for grid in grids],
    )
    print_text(f"The tables and figures are in {folder}")


def _report(path: Path, title: str, rows: list[dict[str, Any]]) -> None:
    print_table(list(rows[0]), [list(row.values()) for row in rows], title=title)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([rows[0], *(row.values() for row in rows)])


if __name__ == "__main__":
    reproduce(Path(sys.argv[1] if len(sys.argv) > 1 else "results/paper"))
