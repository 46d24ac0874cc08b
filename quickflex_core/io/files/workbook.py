"""The sheets of an Excel or OpenDocument workbook, as rows of typed cells."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from quickflex_core.errors import InputError

MAX_UNPACKED_BYTES = 2_000_000_000
MAX_SHEET_CELLS = 30_000_000

_EXTENT = re.compile(rb'<dimension ref="\w+:([A-Z]+)(\d+)"')
# calamine gives an empty cell for an error, and for a formula that has no saved result.
_FORMULA = rb"<f\b[^>]*(?:/>|>[^<]*</f>)"
_ERROR_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>(?:%s)?<v>([^<]*)' % _FORMULA)
_UNCALCULATED_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]* t="str")[^>]*>%s(?:<v ?/>|<v></v>)?</c>()' % _FORMULA
)


class Workbook:
    """An open workbook. One that would unpack or spread past the limits is refused unread."""

    def __init__(self, data: bytes, source: str) -> None:
        self._source = source
        with self._reading():
            self._archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
            if self._archive:
                self._check_size(self._archive)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            self._sheets = {
                sheet.name: self._book.get_sheet_by_name(sheet.name)
                for sheet in self._book.sheets_metadata
                if sheet.typ == SheetTypeEnum.WorkSheet
            }
        self.names = list(self._sheets)

    def head(self, name: str, count: int) -> list[list[Any]]:
        """A sheet's first rows."""
        return self._sheets[name].to_python(skip_empty_area=False, nrows=count)

    def rows(self, name: str, header: int) -> list[list[Any]]:
        """A sheet's rows from its header on. A merged cell's value is in each of its rows."""
        sheet = self._sheets[name]
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        with self._reading():
            for row, column, text in self._faulty_cells(name):
                rows += [[] for _ in range(row + 1 - len(rows))]
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = text
        for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
            for cells in rows[top + 1 : bottom + 1] if top > header else ():
                cells[column : column + 1] = rows[top][column : column + 1]
        return rows[header:]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (CalamineError, zipfile.BadZipFile, zlib.error, OSError, SyntaxError) as error:
            raise InputError(f"{self._source}: not a readable workbook: {error}") from None

    def _check_size(self, archive: zipfile.ZipFile) -> None:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            limit = f"{MAX_UNPACKED_BYTES / 1e6:g} MB"
            raise InputError(f"{self._source}: it unpacks to more than the limit of {limit}")
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
                with archive.open(name) as member:
                    extent = _EXTENT.search(member.read(4096))
                cells = _column_number(extent[1]) * int(extent[2]) if extent else 0
                if cells > MAX_SHEET_CELLS:
                    raise InputError(
                        f"{self._source}: a sheet of {cells:,} cells is past the limit of "
                        f"{MAX_SHEET_CELLS:,}. Delete stray cells, or save it as CSV."
                    )

    def _faulty_cells(self, name: str) -> Iterator[tuple[int, int, str]]:
        """The row, column and text of each cell of an .xlsx sheet that went wrong."""
        archive, links = self._archive, "xl/_rels/workbook.xml.rels"
        if archive is None or not {links, "xl/workbook.xml"} <= set(archive.namelist()):
            return
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        keys = next((sheet.attrib for sheet in sheets if sheet.get("name") == name), {})
        ids = [value for key, value in keys.items() if key.endswith("}id")]
        for link in ElementTree.fromstring(archive.read(links)):
            path = "xl/" + link.get("Target", "").removeprefix("/xl/")
            if link.get("Id") in ids and path in archive.namelist():
                xml = archive.read(path)
                for letters, row, text in _ERROR_CELL.findall(xml) + _UNCALCULATED_CELL.findall(
                    xml
                ):
                    shown = text.decode(errors="replace") or "a formula that was never calculated"
                    yield int(row) - 1, _column_number(letters) - 1, shown


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
