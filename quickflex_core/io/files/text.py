"""The one place that finds a user's file and decodes it."""

from __future__ import annotations

import codecs
import logging
import os
import re
from pathlib import Path

from quickflex_core.base.names import did_you_mean
from quickflex_core.errors import InputError

MAX_FILE_BYTES = 1_000_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)

_log = logging.getLogger(__name__)


def resolve_path(path: str | Path, base_dir: str | Path | None = None) -> Path:
    """A path as a user wrote it, relative to `base_dir`. Windows separators work everywhere."""
    base = Path(base_dir or "")
    given = base / os.path.expanduser(path)
    if "\\" in str(path) and not os.path.exists(given):
        return base / os.path.expanduser(str(path).replace("\\", "/"))
    return given


def read_bytes(path: str | Path, *, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """A file's contents. A file past `max_bytes` is refused before it is read."""
    path = Path(path)
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a file's name")
    too_large = InputError(f"{path}: the file is larger than the limit of {max_bytes / 1e6:g} MB")
    try:
        if path.stat().st_size > max_bytes:
            raise too_large
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            data = file.read() if path.is_file() else file.read(max_bytes + 1)
    except FileNotFoundError:
        hint = did_you_mean(path.name, (other.name for other in path.parent.glob("*")))
        if not str(path).isprintable():
            hint += " In TOML, write a path with / or put it in single quotes."
        raise InputError(f"{path}: no such file.{hint}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > max_bytes:
        raise too_large
    return data


def read_text(
    path: str | Path, *, encoding: str | None = None, max_bytes: int = MAX_FILE_BYTES
) -> str:
    """A text file's contents, with `\\n` for every kind of line end."""
    return decode(read_bytes(path, max_bytes=max_bytes), str(path), encoding)


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text from bytes: by their byte-order mark, else `encoding`, else UTF-8 or Windows-1252."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data[:400])
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"{source}: {encoding!r} is not the name of an encoding") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known:
            raise InputError(f"{source}, line {line}: the text is not valid {known}") from None
        text = _as_legacy(data)
        if "\0" not in text:
            advice = "If a name comes out wrong, save the file as UTF-8."
            _log.warning("%s, line %d is not UTF-8: read as Windows-1252. %s", source, line, advice)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{source}: this is not a text file")
    return re.sub("\r\r?\n|\r", "\n", text).replace("\ufeff", "")


def _as_legacy(data: bytes) -> str:
    """Windows-1252; or UTF-8, where only a few bytes were pasted in from Windows-1252."""
    text = data.decode("utf-8", errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(stray.findall(text)) > len(re.findall("[\x80-\ud7ff]", text)):
        return data.decode("cp1252", errors="replace")
    return stray.sub(lambda byte: bytes([ord(byte[0]) % 256]).decode("cp1252", "replace"), text)


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 with no mark shows as a zero in every other byte."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
