"""Open a grid, whatever form it comes in."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from quickflex_core.base.names import did_you_mean
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid, Role
from quickflex_core.io.assemble import assemble
from quickflex_core.io.builtin import BUILT_IN, built_in, synthetic
from quickflex_core.io.cgmes.archive import source_files
from quickflex_core.io.draft import Draft
from quickflex_core.io.files.text import read_text
from quickflex_core.io.opendss.script import is_script
from quickflex_core.io.other_formats import refuse_other_format
from quickflex_core.io.size_limits import check_size

_FORMATS = (
    "pandapower's .json and .xlsx, MATPOWER's .m and .mat, OpenDSS's .dss, PSS/E's .raw, and CGMES "
    "as a .zip or a folder"
)
_PICKLES = (".p", ".pkl", ".pickle")
_SUFFIXES = (".json", ".xlsx", ".m", ".mat", ".dss", ".raw", ".zip", *_PICKLES)


def load_grid(
    source: Any,
    *,
    role: Role = "distribution",
    pcc: str | None = None,
    apply_tap_positions: bool = False,
) -> Grid:
    """Read a grid from a file, a name or a pandapower net. A `Grid` is returned as it is.

    A name is that of a built-in feeder, a function in `pandapower.networks` or a SimBench grid.
    In the `role` of a distribution grid the slack becomes the PCC; in a transmission grid it is a
    generator like the others. The exchange is the sum of all slacks, unless `pcc` picks one, by id
    (`ext_grid:1`) or by bus.
    """
    if role not in ("distribution", "transmission"):
        raise InputError(f"a grid's role is 'distribution' or 'transmission', not {role!r}")
    if isinstance(source, Grid):
        # Its slack is a generator in one role and no element in the other.
        if source.role not in (None, role):
            raise InputError(
                f"{source.name} was read as a {source.role} grid: read it with role={role!r}"
            )
        if apply_tap_positions and _with_taps(source.source_net) is not None:
            raise InputError(f"{source.name} was read without apply_tap_positions: read it again")
        return source
    if isinstance(source, str | Path) and str(source).lower() in BUILT_IN:
        return built_in(str(source).lower(), role, pcc)
    draft = _read(source, role)
    if apply_tap_positions and (net := _with_taps(draft.source_net)) is not None:
        draft = _read_net(net, draft.name, role)
    return assemble(draft, role, pcc)


def _with_taps(net: Any) -> Any:
    """The net with the tap positions that pandapower ignores applied, or None if it has none."""
    if net is None:
        return None
    from quickflex_core.io.pandapower.taps import ignored_taps, with_taps_applied

    return with_taps_applied(net) if ignored_taps(net) else None


def _read(source: Any, role: Role) -> Draft:
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        if os.path.isfile(path):
            try:
                return _read_file(path, role)
            except InputError:
                refuse_other_format(path)
                raise
        if source_files(path):
            return _read_cgmes(path, role)
        if os.path.exists(path) and len(path.parts) != 1:
            raise InputError(f"{path}: not a regular file. Name the grid's file itself")
        if path.suffix.lower() in _SUFFIXES or len(path.parts) != 1:
            hint = did_you_mean(path.name, (other.name for other in path.parent.glob("*")))
            raise InputError(f"{path}: no such file.{hint}")
        return _read_named(str(source), role)
    if not (isinstance(source, dict) and hasattr(source, "bus")):
        kind = type(source).__name__
        raise InputError(f"a grid is a file, a name or a pandapower net, not a {kind}")
    return _read_net(source, str(source.get("name") or "the pandapower net"), role)


def _read_file(path: Path, role: Role) -> Draft:
    check_size(path.name, path.stat().st_size)
    suffix = path.suffix.lower()
    if suffix in (".zip", ".xml", ".rdf"):
        return _read_cgmes(path, role)
    if suffix == ".raw":
        from quickflex_core.io.psse.grid import read_raw

        return read_raw(path, role)
    if suffix in (".m", ".mat"):
        from quickflex_core.io.matpower.case import read_case
        from quickflex_core.io.matpower.files import open_mat, open_script

        return read_case(open_script(path) if suffix == ".m" else open_mat(path), path.name)
    if suffix == ".dss" or (suffix not in _SUFFIXES and is_script(path)):
        from quickflex_core.io.opendss.feeder import read_feeder

        return read_feeder(path)
    if suffix in (".json", ".xlsx"):
        from quickflex_core.io.pandapower.files import open_excel, open_json

        net = open_json(read_text(path), path.name) if suffix == ".json" else open_excel(path)
        return _read_net(net, path.name, role)
    if suffix in _PICKLES:
        raise InputError(
            f"{path.name}: a pickle can run code when it is opened, so it is not read. If you "
            "trust it, open it with pandapower and save it with to_json."
        )
    raise InputError(f"{path.name}: not a known kind of grid file. These are read: {_FORMATS}")


def _read_cgmes(path: Path, role: Role) -> Draft:
    from quickflex_core.io.cgmes.grid import read_cgmes

    return read_cgmes(path, role)


def _read_named(name: str, role: Role) -> Draft:
    if synthetic.NAME.fullmatch(name):
        return synthetic.synthetic_feeder(name)
    from quickflex_core.io.pandapower.named import open_named

    return _read_net(open_named(name, BUILT_IN), name, role)


def _read_net(net: Any, name: str, role: Role) -> Draft:
    from quickflex_core.io.pandapower.net import read_net

    return read_net(net, name, role)
