"""The XML files of a zip or a folder, within the limits on size."""

from __future__ import annotations

import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from quickflex_core.errors import InputError
from quickflex_core.io.files.text import read_bytes
from quickflex_core.io.size_limits import MAX_FILE_MB, check_size

_SUFFIXES = (".xml", ".rdf", ".zip")
_MAX_FILES = 2000
_MAX_ZIPS_INSIDE_ZIPS = 3
# Python unpacks the other methods with no bound on memory.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def source_files(source: str | Path) -> list[Path]:
    """The file at this path, or those of a folder that may be part of a model, or none."""
    if not os.path.isdir(source):
        return [Path(source)] if os.path.isfile(source) else []
    return sorted(path for path in Path(source).glob("*") if _is_part(path.name) and path.is_file())


def xml_files(path: Path) -> Iterator[tuple[str, bytes]]:
    """The name and the contents of each. Nothing is written, so a name in a zip is only text."""
    unpacker = _Unpacker(path.name)
    for file in source_files(path):
        unpacker.count(file.stat().st_size * (file.suffix.lower() != ".zip"))
        yield from unpacker.files(file.name, read_bytes(file, max_bytes=MAX_FILE_MB * 10**6))


def _is_part(name: str) -> bool:
    """Not macOS's `._NAME.xml`, which it adds beside each file."""
    return name.lower().endswith(_SUFFIXES) and not name.startswith(".")


class _Unpacker:
    def __init__(self, source: str) -> None:
        self._source = source
        self._bytes = self._files = 0

    def count(self, size_bytes: int) -> None:
        self._bytes, self._files = self._bytes + size_bytes, self._files + 1
        check_size(f"{self._source}, unpacked", self._bytes)
        if self._files > _MAX_FILES:
            raise InputError(f"{self._source}: past the limit of {_MAX_FILES:,} files")

    def files(self, name: str, data: bytes, depth: int = 0) -> Iterator[tuple[str, bytes]]:
        if not name.lower().endswith(".zip"):
            yield name, data
            return
        where = self._source if name == self._source else f"{self._source}: {name}"
        if depth > _MAX_ZIPS_INSIDE_ZIPS:
            raise InputError(f"{where}: past the limit of {_MAX_ZIPS_INSIDE_ZIPS} zips inside zips")
        try:
            archive = zipfile.ZipFile(io.BytesIO(data))
            members = [each for each in archive.infolist() if _is_part(_base_name(each))]
            for member in members:
                self.count(member.file_size)
                if member.flag_bits & 1 or member.compress_type not in _METHODS:
                    raise InputError(
                        f"{where}: {_base_name(member)} is encrypted, or not packed with the usual "
                        "method (deflate). Unpack the zip, and name the folder"
                    )
            for member in sorted(members, key=lambda each: each.filename):
                with archive.open(member) as file:
                    unpacked = file.read(member.file_size + 1)
                yield from self.files(_base_name(member), unpacked, depth + 1)
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
            raise InputError(f"{where}: not a readable zip file: {error}") from None


def _base_name(member: zipfile.ZipInfo) -> str:
    return PurePosixPath(member.filename.replace("\\", "/")).name
