"""pandapower's JSON and Excel files, opened as data alone.

`from_json` and `from_excel` import whatever module a file names, at any depth, and call into it. So
we decode the tables ourselves, and leave only the upgrade of old formats to pandapower.
"""

from __future__ import annotations

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic
from pandapower.convert_format import convert_format
from pandapower.file_io import from_json_dict
from pandapower.io_utils import from_dict_of_dfs

from quickflex_core.errors import InputError
from quickflex_core.io.pandapower.tables import Net, as_input_error
from quickflex_core.io.size_limits import check_bus_count, check_size

# The columns in which an Excel file holds serialised objects.
_OBJECT_COLUMNS = ["object", "recycle", "q_max_characteristic", "q_min_characteristic"]


def open_json(text: str, name: str) -> Net:
    try:
        content = json.loads(text, object_hook=_decode)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}: line {error.lineno}: not valid JSON: {error.msg}") from error
    except RecursionError as error:
        raise InputError(f"{name}: the JSON is nested too deeply") from error
    except (ValueError, TypeError, KeyError, AttributeError, ImportError) as error:
        raise InputError(f"{name}: a table cannot be read: {error}") from error
    if not isinstance(content, dict) or "bus" not in content:
        raise InputError(f"{name}: this JSON is not a pandapower net: it has no bus table")
    with as_input_error(name, "not a readable pandapower net"):
        if isinstance(content["bus"], pd.DataFrame):
            net = pp.create_empty_network()
            net.update({key: value for key, value in content.items() if value is not None})
        else:
            net = from_json_dict(content)
        return _upgraded(net, name)


def _decode(entry: dict[str, Any]) -> Any:
    """One JSON object. Any class but tables, curves and plain values decodes to None."""
    if "_class" not in entry or "_module" not in entry:
        return entry
    kind, content = entry["_class"], entry.get("_object")
    if kind == "pandapowerNet":
        return json.loads(content, object_hook=_decode) if isinstance(content, str) else content
    if kind == "DataFrame":
        return _frame(entry)
    if kind in ("Characteristic", "SplineCharacteristic"):
        return _characteristic(kind, json.loads(entry["_object"], object_hook=_decode))
    if entry["_module"] in ("numpy", "builtins") and isinstance(kind, str):
        if kind.startswith("bool"):
            return content in (True, "true", "True")
        if kind.startswith(("int", "uint", "float")):
            return float(entry["_object"]) if kind.startswith("float") else int(entry["_object"])
        if isinstance(content, list):
            return content
    return None


def _characteristic(kind: str, given: dict[str, Any]) -> Characteristic:
    """A curve, such as an older net's impedance by tap position, from its numbers alone."""
    curve: dict[str, Any] = {axis: list(map(float, given[axis])) for axis in ("x_vals", "y_vals")}
    curve["index"] = int(given.get("index", 0))
    if kind == "Characteristic":
        return Characteristic.from_dict(curve)
    options = {key: given.get("kwargs", {}).get(key) for key in ("kind", "fill_value")}
    spline = {
        "kwargs": {key: value for key, value in options.items() if value is not None},
        "interpolator_kind": str(given.get("interpolator_kind", "interp1d")),
        "_interpolator": None,
    }
    return SplineCharacteristic.from_dict(curve | spline)


def _frame(entry: dict[str, Any]) -> pd.DataFrame:
    orient = entry.get("orient", "columns")
    table = pd.read_json(
        io.StringIO(entry["_object"]),
        orient=orient,
        dtype=entry.get("dtype", True),
        precise_float=True,
        convert_axes=False,
        convert_dates=False,
    )
    if all(str(index).lstrip("-").isdigit() for index in table.index):
        table.index = table.index.astype("int64")
    for column in table.select_dtypes(include="object"):
        table[column] = pd.Series([_cell(cell) for cell in table[column]], table.index, object)
    return table


def _cell(cell: Any) -> Any:
    if isinstance(cell, dict):
        # Geodata is JSON text in a net. Nothing else in a cell may stay an object's description.
        return json.dumps(cell) if "coordinates" in cell and _is_plain(cell) else _plain(cell)
    if isinstance(cell, list):
        return _plain(cell)
    return None if pd.isna(cell) else cell


def _plain(cell: Any) -> Any:
    return json.loads(json.dumps(cell), object_hook=_decode)


def _is_plain(cell: dict[str, Any]) -> bool:
    return "_module" not in json.dumps(cell)


def open_excel(path: Path) -> Net:
    with as_input_error(path.name, "not a readable pandapower workbook"):
        with zipfile.ZipFile(path) as archive:
            check_size(f"{path.name}, unpacked", sum(part.file_size for part in archive.infolist()))
        sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="calamine")
        if missing := [sheet for sheet in ("parameters", "dtypes", "bus") if sheet not in sheets]:
            raise InputError(
                f"{path.name}: this workbook was not written by pandapower's to_excel: "
                f"it has no sheet named {' or '.join(missing)}"
            )
        places = {name: sheets[name].pop("geo") for name in sheets if "geo" in sheets[name]}
        for name in ("bus", "line"):
            if (old := sheets.pop(f"{name}_geodata", None)) is not None and name in sheets:
                places[name] = _as_geojson(old, name)
        for name, sheet in sheets.items():
            sheets[name] = sheet.drop(columns=_OBJECT_COLUMNS, errors="ignore").dropna(how="all")
        net = from_dict_of_dfs(sheets)
        for name, geo in places.items():
            net[name]["geo"] = geo.astype(object).where(geo.notna(), None)
        return _upgraded(net, path.name)


def _as_geojson(sheet: pd.DataFrame, table: str) -> pd.Series:
    """pandapower 2's coordinates: x and y for a bus, and x0, y0, x1 and so on for a line."""
    ends = [""] if table == "bus" else map(str, range(len(sheet.columns) // 2))
    columns = [axis + end for end in ends for axis in "xy"]
    values = sheet.reindex(columns=columns).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    shapes = {}
    for index, row in zip(sheet.index, values, strict=True):
        pairs = row.reshape(-1, 2)
        if points := pairs[np.isfinite(pairs).all(axis=1)].tolist():
            kind, where = ("Point", points[0]) if table == "bus" else ("LineString", points)
            shapes[index] = json.dumps({"coordinates": where, "type": kind})
    return pd.Series(shapes, dtype=object)


def _upgraded(net: Net, name: str) -> Net:
    check_bus_count(name, len(net.bus))
    # The controllers' objects were not decoded. Their rows stay, to be reported.
    controllers = net.get("controller")
    blank = pp.create_empty_network()
    net["controller"] = blank.controller
    curves = net.pop("characteristic", None)
    convert_format(net, drop_invalid_geodata=True)
    if curves is not None:
        net["characteristic"] = curves
    if isinstance(controllers, pd.DataFrame):
        net["controller"] = blank.controller.reindex(controllers.index)
    return net
