"""Grids and conditions as the JSON values that mosaik carries between machines."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from quickflex_core.grid.conditions import POWER_FIELDS, Conditions
from quickflex_core.grid.model import Branches, Buses, Cost, Elements, Grid

_TABLES = {"buses": Buses, "branches": Branches, "elements": Elements}


def encode_conditions(conditions: Conditions) -> dict[str, Any]:
    """Conditions as JSON values."""
    powers = {name: getattr(conditions, name).tolist() for name in POWER_FIELDS}
    return powers | {"vm_pcc_pu": float(conditions.vm_pcc_pu)}


def decode_conditions(values: Mapping[str, Any]) -> Conditions:
    """The inverse of `encode_conditions`."""
    powers: dict[str, Any] = {name: np.array(values[name], dtype=float) for name in POWER_FIELDS}
    return Conditions(**powers, vm_pcc_pu=values["vm_pcc_pu"])


def encode_grid(grid: Grid) -> dict[str, Any]:
    """All that a DSO needs of a grid, so that its process needs neither the file nor a reader."""
    values: dict[str, Any] = {
        "name": grid.name,
        "base_mva": float(grid.base_mva),
        "pcc": int(grid.pcc),
        "vm_pcc_pu": float(grid.vm_pcc_pu),
        "pcc_limits": grid.pcc_limits and [float(limit) for limit in grid.pcc_limits],
    }
    for name in _TABLES:
        table = getattr(grid, name)
        values[name] = {c.name: np.asarray(getattr(table, c.name)).tolist() for c in fields(table)}
    costs = grid.elements.cost
    values["elements"]["cost"] = [asdict(cost) if isinstance(cost, Cost) else 0 for cost in costs]
    return values


def decode_grid(values: Mapping[str, Any]) -> Grid:
    """The inverse of `encode_grid`."""
    costs = [
        cost and Cost(**cost | {"segments": tuple(map(tuple, cost["segments"]))})
        for cost in values["elements"]["cost"]
    ]
    values = {**values, "elements": values["elements"] | {"cost": costs}}
    tables = {name: table(**values[name]) for name, table in _TABLES.items()}
    limits = values["pcc_limits"] and tuple(values["pcc_limits"])
    return Grid(**{**values, **tables, "pcc_limits": limits})
