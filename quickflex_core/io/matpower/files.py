"""The fields of a case, from a .m script or a .mat file."""

from __future__ import annotations

import io
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from quickflex_core.errors import InputError
from quickflex_core.io.files.text import read_bytes, read_text
from quickflex_core.io.matpower.case import FIELDS, UNMODELLED
from quickflex_core.io.matpower.expressions import Unknown
from quickflex_core.io.matpower.matrices import Matrix
from quickflex_core.io.matpower.script import run_script
from quickflex_core.io.matpower.tokens import ScriptError
from quickflex_core.io.size_limits import MAX_FILE_MB, MAX_SCRIPT_MB, check_size

# None stands for a field that is no matrix of numbers.
Fields = dict[str, Matrix | None]

_COMPRESSED = 15


def open_script(path: Path) -> Fields:
    check_size(path.name, path.stat().st_size, MAX_SCRIPT_MB)
    try:
        fields = run_script(read_text(path))
        for name in (*FIELDS, *UNMODELLED):
            if isinstance(value := fields.get(name), Unknown):
                raise value.error
    except ScriptError as error:
        raise InputError(f"{path.name}, {error}") from None
    return {name: None if isinstance(value, Unknown) else value for name, value in fields.items()}


def open_mat(path: Path) -> Fields:
    from scipy.io import loadmat

    data = read_bytes(path, max_bytes=MAX_FILE_MB * 10**6)
    check_size(f"{path.name}, unpacked", _unpacked_size(data))
    try:
        workspace = loadmat(io.BytesIO(data))
    except NotImplementedError:
        raise InputError(
            f"{path.name}: MATLAB's version 7.3 files are not read: save it with the option -v7"
        ) from None
    except Exception as error:  # SciPy answers a damaged file with an exception of any type.
        raise InputError(f"{path.name}: not a readable .mat file: {error}") from error
    cases = {
        name: {field: value.flat[0][field] for field in value.dtype.names}
        for name, value in workspace.items()
        if isinstance(value, np.ndarray)
        and {"bus", "branch"} <= set(value.dtype.names or ())
        and value.size == 1
    }
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(
            f"{path.name}: several cases ({', '.join(cases)}): name the one to be read mpc"
        )
    loose = {name: workspace[name] for name in (*FIELDS, *UNMODELLED) if name in workspace}
    case = cases.get("mpc") or next(iter(cases.values()), loose)
    return {name: _matrix(value) for name, value in case.items()}


def _unpacked_size(data: bytes) -> int:
    """What the compressed variables of a .mat file say that they unpack to."""
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    position, total = 128, 0
    while position + tag.size <= len(data):
        kind, length = tag.unpack_from(data, position)
        position += tag.size
        if kind != _COMPRESSED:
            break
        try:
            head = zlib.decompressobj().decompress(data[position : position + 4096], tag.size)
            total += tag.unpack(head)[1]
        except (zlib.error, struct.error):
            break
        position += length
    return total


def _matrix(value: Any) -> Matrix | None:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc" or value.ndim != 2:
        return None
    return None if value.imag.any() else value.real.astype(float)
