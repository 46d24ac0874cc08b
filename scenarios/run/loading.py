"""From a file, a bundled name or a dictionary to a checked scenario."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from quickflex_core.base.names import did_you_mean, listing
from quickflex_core.base.settings import validated
from quickflex_core.errors import InputError
from quickflex_core.io.cgmes.archive import source_files
from quickflex_core.io.files.text import resolve_path
from quickflex_core.io.files.toml import load_toml
from quickflex_scenarios.run.combinations import notices_of
from quickflex_scenarios.run.schema import Scenario, TsoTable
from quickflex_scenarios.run.synthetic import synthetic_tables

BUNDLED = Path(__file__).parents[1] / "bundled"

ScenarioSource = str | Path | Mapping[str, Any] | Scenario


def load_scenario(source: ScenarioSource, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A scenario with its keys checked and its paths made absolute. No grid is opened yet.

    `overrides` sets keys by path, such as "time.intervals", "dso.north.errors.seed" or
    "dso.*.formulation". None puts a key back to its default.
    """
    if isinstance(source, str | Path):
        path = find_file(source, BUNDLED, "scenario")
        values, label, folder = {"name": path.stem} | load_toml(path), str(source), path.parent
    else:
        values, label, folder = _editable(source), "the scenario", Path()
    overrides = dict(overrides or {})
    if "synthetic" in values or any(key.partition(".")[0] == "synthetic" for key in overrides):
        # The feeders come first, so that an override can reach them.
        _override(values, {x: overrides.pop(x) for x in [*overrides] if not x.startswith("dso.")})
        _add_synthetic(values, label, folder.absolute())
    _override(values, overrides)
    values = _editable(validated(values, Scenario, label))
    for table in (values["tso"], *values["dso"]):
        _make_paths_absolute(table, folder.absolute())
    scenario = validated(values, Scenario, label)
    try:
        notices_of([scenario])  # for the refusals
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    return scenario


def _override(values: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    for key, value in overrides.items():
        for table, parts in _tables_for(values, key):
            _set(table, parts, _editable(value), key)


def _add_synthetic(values: dict[str, Any], label: str, folder: Path) -> None:
    """Replace [synthetic] by the [[dso]] tables that it stands for."""
    if (wanted := values.pop("synthetic", None)) is None:
        return
    own = values.get("dso", [])
    if not isinstance(own, list):
        raise InputError(f"{label}: write each DSO's table as [[dso]], with two brackets")
    tso = _editable(validated(values.get("tso", {}), TsoTable, f"{label}: [tso]"))
    _make_paths_absolute(tso, folder)
    added = synthetic_tables(wanted, TsoTable(**tso), label)
    if any(isinstance(table, dict) and table.get("name") == added[0]["name"] for table in own):
        raise InputError(
            f"{label} has a DSO {added[0]['name']!r} already. Set the keys of [synthetic] as the "
            "scenario is first loaded; in a study, that is under [set]."
        )
    values["dso"] = [*own, *map(_editable, added)]


def find_file(source: str | Path, bundled: Path, kind: str) -> Path:
    """A scenario's or a study's file: the user's own, or one of that name in `bundled`."""
    path = Path(source)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return path
    names = sorted(each.stem for each in bundled.glob("*.toml"))
    if str(source) not in names:
        hint = did_you_mean(str(source), names) or f" The bundled ones are: {listing(names)}."
        raise InputError(f"{source}: no such {kind} file, and no such bundled {kind}.{hint}")
    return bundled / f"{source}.toml"


def _editable(value: Any) -> Any:
    """A copy as dictionaries and lists, which leaves grids and DataFrames as they are."""
    if isinstance(value, BaseModel):
        return {key: _editable(getattr(value, key)) for key in value.model_fields_set}
    # A pandapower net is a dictionary too.
    if isinstance(value, Mapping) and not hasattr(value, "bus"):
        return {key: _editable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_editable(item) for item in value]
    return value


def _tables_for(values: dict[str, Any], key: str) -> Iterator[tuple[Any, list[str]]]:
    """The tables that an override addresses, each with the rest of its path."""
    if not key.startswith("dso."):
        yield values, key.split(".")
        return
    tables = [table for table in values.get("dso", ()) if isinstance(table, dict)]
    # A name may hold dots, so the longest that fits is the one that is meant.
    names = ["*", *(str(table.get("name")) for table in tables)]
    fitting = [name for name in names if key.startswith(f"dso.{name}.")]
    if not fitting:
        raise InputError(f"override {key}: write dso.NAME.KEY, where NAME is {listing(names)}")
    name = max(fitting, key=len)
    for table in tables:
        if name in ("*", str(table.get("name"))):
            yield table, key.removeprefix(f"dso.{name}.").split(".")


def _set(table: Any, parts: list[str], value: Any, key: str) -> None:
    for part in parts[:-1]:
        if table.get(part) is None:
            table[part] = {}
        table = table[part]
        if type(table) is not dict:
            raise InputError(f"override {key}: {part} is not a table")
    if value is None:
        table.pop(parts[-1], None)
    else:
        table[parts[-1]] = value


def _make_paths_absolute(table: dict[str, Any], folder: Path) -> None:
    def located(source: Any) -> Any:
        if isinstance(source, list):  # of series
            return [each | {"file": located(each["file"])} for each in source]
        if not isinstance(source, str | Path):
            return source
        path = resolve_path(source, folder)
        # What is neither a file nor looks like one is a name, such as ieee123.
        return str(path) if source_files(path) or path.suffix else str(source)

    for holder in (table, *table.get("revisions", ())):
        for key in {"grid", "forecast", "series", "actual", "vehicles"} & holder.keys():
            holder[key] = located(holder[key])
    table["resources"] = [located(entry) for entry in table.get("resources", ())]
