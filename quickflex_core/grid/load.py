"""Open a grid, whatever form it comes in."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid
from quickflex_core.grid.readers.assemble import assemble
from quickflex_core.grid.readers.draft import Draft, Role
from quickflex_core.grid.readers.limits import check_size


def load_grid(source: Any, *, role: Role = "distribution", pcc: str | None = None) -> Grid:
    """Read a grid from a file, a name or a pandapower net. A `Grid` is returned as it is."""
    if isinstance(source, Grid):
        return source
    return assemble(_read(source, role), role, pcc)


def _read(source: Any, role: Role) -> Draft:
    from quickflex_core.grid.readers.pandapower import files, named
    from quickflex_core.grid.readers.pandapower.net import read_net

    if not isinstance(source, str | Path):
        return read_net(source, source.name or "the pandapower net", role)
    path = Path(source)
    if not path.is_file():
        return read_net(named.open_named(str(source), ()), str(source), role)
    check_size(path.name, path.stat().st_size)
    if path.suffix.lower() != ".json":
        raise InputError(f"{path.name}: not a grid format that can be read")
    return read_net(files.open_json(path.read_text("utf-8-sig"), path.name), path.name, role)
