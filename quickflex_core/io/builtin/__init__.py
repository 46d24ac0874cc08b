"""The feeders that come with the package. SOURCES.md gives their origin and our choices."""

from __future__ import annotations

import csv
from dataclasses import replace
from importlib.resources import files
from typing import Any

import numpy as np

from quickflex_core.grid.model import Branches, Buses, Elements, Grid, Role
from quickflex_core.grid.placement import place_generators
from quickflex_core.io.assemble import assemble
from quickflex_core.io.draft import Draft

BASE_MVA = 1.0
# How many generators each feeder gets, and their capacity as a multiple of its demand.
GENERATORS = {"five_bus": (2, 1.5), "ieee13": (4, 1.5), "ieee37": (6, 2.0), "ieee123": (15, 2.0)}
BUILT_IN = tuple(GENERATORS)


def built_in(name: str, role: Role, pcc: str | None) -> Grid:
    buses = Buses(**_columns(name, "buses", {}))
    node = {bus.removeprefix("bus:"): row for row, bus in enumerate(buses.ids)}
    branches, elements = _columns(name, "branches", node), _columns(name, "elements", node)
    limit_pu = branches.pop("limit_pu")
    is_source = np.isfinite(elements["vm_pu"])
    draft = Draft(
        name=name,
        base_mva=BASE_MVA,
        buses=buses,
        branches=Branches(**branches, limit_from_pu=limit_pu, limit_to_pu=limit_pu),
        elements=Elements(**elements, kind=np.where(is_source, "generator", "load")),
        slacks=[elements["ids"][is_source.argmax()]],
        node_of_bus=node,
    )
    bare = assemble(draft, role, pcc)
    grid = place_generators(bare, *GENERATORS[name])
    # Only the notice of their places stays: no option moves a built-in feeder's own generators.
    placed = [text for text in grid.notices if text in bare.notices or text.startswith("Placed")]
    return replace(grid, notices=tuple(placed))


def _columns(name: str, table: str, node: dict[str, int]) -> dict[str, Any]:
    text = (files(__name__) / name / f"{table}.csv").read_text("utf-8")
    columns: dict[str, Any] = {}
    for header, *cells in zip(*csv.reader(text.splitlines()), strict=True):
        if header == "id":
            columns["ids"] = cells
        elif header.endswith("bus"):
            columns[header] = [node[cell] for cell in cells]
        else:
            columns[header] = [float(cell or "nan") for cell in cells]
    return columns
