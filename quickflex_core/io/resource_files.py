"""Resource tables: TOML, or anything that `read_table` reads."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Annotated, Any

import pyarrow as pa
from pydantic import Field

from quickflex_core.base.names import did_you_mean, listing
from quickflex_core.base.settings import Settings, validated
from quickflex_core.devices.elements import Resource
from quickflex_core.errors import InputError
from quickflex_core.io.files.numbers import MISSING, read_numbers
from quickflex_core.io.files.table import REMARK_HEADINGS, Table, read_table
from quickflex_core.io.files.toml import read_toml
from quickflex_core.io.files.units_row import without_units_row

_KEYS = list(Resource.model_fields)
_TRUTH_KEYS = ("flexible", "on_off", "in_file", "q_at_night")
_TEXT_KEYS = ("id", "kind", "bus", "side", "phases", "gang", "q_curve", *_TRUTH_KEYS)
_SHARE_KEYS = ("efficiency", "min_power_factor", "loss_per_h")
# pandapower's names for the same things, and other usual ones.
_KEY_OF_ALIAS = {
    "name": "id",
    "type": "kind",
    "controllable": "flexible",
    "tap_side": "side",
    "tap_pos": "position",
    "tap_min": "min_position",
    "tap_max": "max_position",
    "tap_step_percent": "step_percent",
    "sn_mva": "rating_mva",
    "min_e_mwh": "min_energy_mwh",
    "max_e_mwh": "max_energy_mwh",
}
_TRUTH_OF_WORD = {"wahr": True, "ja": True, "x": True, "falsch": False, "nein": False}


class _ResourceFile(Settings):
    resources: Annotated[list[Resource], Field(min_length=1)]


def read_resources(path: Path) -> list[tuple[str, Resource]]:
    """The rows of a resource table, each with its place for messages."""
    if path.suffix.lower() == ".toml":
        rows = read_toml(path, _ResourceFile).resources
        return [(f"{path}, resources[{number}]", row) for number, row in enumerate(rows, start=1)]
    table = read_table(path, is_heading=lambda heading: _key(heading) in _KEYS)
    column_of = _columns(table)
    numeric = {key: column for key, column in column_of.items() if key not in _TEXT_KEYS}
    shares = [column for key, column in numeric.items() if key in _SHARE_KEYS]
    table, in_per_cent = without_units_row(table, {at: key for key, at in numeric.items()})
    percentages = in_per_cent + [at for key, at in numeric.items() if key.endswith("_percent")]
    columns = list(numeric.values())
    numbers = read_numbers(table, columns, decimal=None, shares=shares, percentages=percentages)
    numbers /= [100 if at in shares and at in in_per_cent else 1 for at in columns]
    texts = {
        key: table.columns[column].cast(pa.string()).fill_null("").to_pylist()
        for key, column in column_of.items()
        if key in _TEXT_KEYS
    }
    resources = []
    for row, cells in enumerate(numbers.tolist()):
        values: dict[str, Any] = {
            key: value for key, value in zip(numeric, cells, strict=True) if not math.isnan(value)
        }
        values |= {
            key: text[row] for key, text in texts.items() if text[row].lower() not in MISSING
        }
        for key in values.keys() & _TRUTH_KEYS:
            values[key] = _TRUTH_OF_WORD.get(values[key].lower(), values[key])
        resources.append((table.where(row), validated(values, Resource, table.where(row))))
    return resources


def _key(heading: str) -> str:
    """A heading such as `Max P (MW)` as a key."""
    key = re.sub(r"[\s_()\[\]-]+", "_", heading.casefold().replace("%", " percent")).strip("_")
    return _KEY_OF_ALIAS.get(key, key)


def _columns(table: Table) -> dict[str, int]:
    column_of: dict[str, int] = {}
    keys = [_key(heading) for heading in table.headings]
    for column, (heading, key) in enumerate(zip(table.headings, keys, strict=True)):
        is_index = column == 0 and key in ("", "unnamed:_0") and table.is_row_count(0)
        # Beside an `id`, a `name` is only a remark.
        is_label = heading.casefold() == "name" and keys.count("id") > 1
        if key in REMARK_HEADINGS or is_index or is_label:
            continue
        if not heading:
            raise table.unheaded(column)
        if key not in _KEYS:
            hint = did_you_mean(key, _KEYS) or f" The columns are: {listing(_KEYS, 40)}."
            units = " Powers are in MW, Mvar and MVA." if re.search("_k(w|va)", key) else ""
            raise InputError(f"{table.where()}: unknown column {heading[:80]!r}.{hint}{units}")
        if key in column_of:
            raise InputError(f"{table.where()}: two columns give {key!r}")
        column_of[key] = column
    return column_of
