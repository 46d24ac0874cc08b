"""Formats that are not read, each with a way to convert it."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path

from quickflex_core.errors import InputError

_POWERFACTORY = (
    "a PowerFactory file (DGS or a project)",
    "In PowerFactory, export the grid as CGMES or as PSS/E RAW, or convert the project with "
    "pandapower's from_pfd and save it with to_json",
)
_EXPORT = "Export the grid from there as CGMES or as PSS/E RAW"
_BY_POWSYBL = "Convert it with pypowsybl: network.load(FILE).save('grid.mat', format='MATPOWER')"
_WAYS = {
    ".dgs .pfd .dz .dzs": _POWERFACTORY,
    ".sav": ("a PSS/E saved case", "In PSS/E, save it as power flow raw data (.raw)"),
    ".rawx": ("a PSS/E case in JSON", "In PSS/E, save it as power flow raw data (.raw)"),
    ".sin": ("a PSS SINCAL project", _EXPORT),
    ".nepprj .nep360": ("a NEPLAN project", _EXPORT),
    ".pwb .aux": ("a PowerWorld case", "In PowerWorld, save it as PSS/E RAW"),
    ".epc": ("a PSLF case", "Save it as PSS/E RAW, from PSLF or PowerWorld"),
    ".uct .ucte": ("a UCTE-DEF file", "Convert it with pandapower's from_ucte and to_json"),
    ".xiidm .iidm .jiidm .biidm": ("a PowSyBl network", _BY_POWSYBL),
    ".cdf": ("an IEEE Common Data Format file", "Convert it with MATPOWER's cdf2mpc"),
    ".glm": ("a GridLAB-D model", "Convert it to OpenDSS, as with NREL's DiTTo"),
    ".sxst": ("a CYME study", "Export it as text, and convert that to OpenDSS with NREL's DiTTo"),
}
# DGS also comes as text, JSON, XML or a workbook, and always has PowerFactory's class of buses.
_DGS = re.compile(rb"""\$\$General;|(?:\$\$|["<])ElmTerm\b""")
_HEAD_BYTES = 1_000_000


def refuse_other_format(path: Path) -> None:
    """Raise `InputError` if the file's name or its start is that of a format that we know of."""
    ways = (way for suffixes, way in _WAYS.items() if path.suffix.lower() in suffixes.split())
    if way := next(ways, None) or (_DGS.search(_head(path)) and _POWERFACTORY):
        raise InputError(f"{path.name}: this is {way[0]}, which is not read. {way[1]}") from None


def _head(path: Path) -> bytes:
    """Of a workbook, the list of its sheets."""
    try:
        if path.suffix.lower() == ".xlsx":
            with zipfile.ZipFile(path) as archive:
                sheets = archive.getinfo("xl/workbook.xml")
                if sheets.compress_type != zipfile.ZIP_DEFLATED:
                    return b""
                with archive.open(sheets) as member:
                    return member.read(_HEAD_BYTES)
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES).replace(b"\0", b"")
    except Exception:  # the reader's own message then stands
        return b""
