"""Grids and conditions as the JSON values that mosaik carries between machines.

JSON and not pickle, so that a simulator on another machine builds only the types that are listed
here.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from quickflex_core.devices.control import Control, Effect, Stepped
from quickflex_core.grid import three_phase
from quickflex_core.grid.conditions import (
    OPTIONAL_FIELDS,
    POWER_FIELDS,
    Conditions,
    optional_values,
    with_values,
)
from quickflex_core.grid.model import Branches, Buses, Cost, Elements, Grid, Infeed

_TYPES = {
    kind.__name__: kind
    for kind in (
        *(Grid, Buses, Branches, Elements, Infeed, Cost, Control, Stepped, Effect),
        *(
            kind
            for kind in vars(three_phase).values()
            if isinstance(kind, type) and kind.__module__ == three_phase.__name__
        ),
    )
}


def encode_conditions(conditions: Conditions) -> dict[str, Any]:
    """Conditions as JSON values."""
    powers = {name: getattr(conditions, name).tolist() for name in POWER_FIELDS}
    powers |= {name: each.tolist() for name, each in optional_values(conditions).items()}
    if conditions.tariff_per_mwh is not None:
        powers["tariff_per_mwh"] = conditions.tariff_per_mwh
    return powers | {
        "vm_pcc_pu": float(conditions.vm_pcc_pu),
        "infeed_voltages": {name: list(x) for name, x in conditions.infeed_voltages.items()},
        "positions": dict(conditions.positions),
        "step_minutes": conditions.step_minutes,
    }


def decode_conditions(values: Mapping[str, Any]) -> Conditions:
    """The inverse of `encode_conditions`."""
    arrays = values.keys() & {*POWER_FIELDS, *OPTIONAL_FIELDS}
    given = {**values, **{name: np.array(values[name], dtype=float) for name in arrays}}
    optional = {name: given.pop(name) for name in arrays.intersection(OPTIONAL_FIELDS)}
    return with_values(Conditions(**given), **optional)


def encode_grid(grid: Grid) -> dict[str, Any]:
    """All that a DSO needs of a grid, so that its process needs neither the file nor a reader."""
    return _encoded(replace(grid, source_net=None, notices=()))


def decode_grid(values: Mapping[str, Any]) -> Grid:
    """The inverse of `encode_grid`."""
    return _decoded(values)


def _encoded(value: Any) -> Any:
    """A list stands for a tuple. Anything else but a plain value is {"type": ..., "of": ...}."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if type(value) in (tuple, list):
        return [_encoded(item) for item in value]
    if isinstance(value, np.ndarray):
        flat = np.ascontiguousarray(value).ravel()
        items = (flat.view(flat.real.dtype) if flat.dtype.kind == "c" else flat).tolist()
        items = _encoded(items) if flat.dtype == object else items
        return {"type": "array", "of": items, "dtype": flat.dtype.str, "shape": list(value.shape)}
    if isinstance(value, Mapping):
        return {"type": "mapping", "of": [_encoded(pair) for pair in value.items()]}
    if (name := type(value).__name__) not in _TYPES:
        raise TypeError(f"a grid's {name} has no form in JSON")
    keys = [each.name for each in fields(value)] if is_dataclass(value) else value._fields
    return {"type": name, "of": {key: _encoded(getattr(value, key)) for key in keys}}


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decoded, value))
    if not isinstance(value, Mapping):
        return value
    name, items = value["type"], value["of"]
    if name == "array":
        dtype = np.dtype(value["dtype"])
        if dtype.kind == "c":
            return np.array(items, dtype=float).view(complex).reshape(value["shape"])
        items = map(_decoded, items) if dtype.kind == "O" else items
        return np.array(list(items), dtype=dtype).reshape(value["shape"])
    if name == "mapping":
        return dict(map(_decoded, items))
    return _TYPES[name](**{key: _decoded(item) for key, item in items.items()})
