"""Numbers as people write them. A form that could mean two values is never guessed."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from quickflex_core.errors import InputError
from quickflex_core.io.files.table import Table, flags, is_text

# What programs write for "no value".
MISSING = frozenset(
    ("", "nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none", "<na>", "-", "--")
) | {"n/e", "n.v.", "k.a."}

# 1,234 and 1.234: a thousand and more, or just over one.
_TWO_READINGS = r"^[^\d.,]*[1-9]\d{0,2}[.,]\d{3}[^\d.,eE]*$"
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
# Full-width forms, and typographic minus signs.
_AS_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x2212: 0x2D, 0x2013: 0x2D}
_GROUPED = r"[+-]?[1-9]\d{{0,2}}({0}\d{{2,3}})*{0}\d{{3}}"


def read_numbers(
    table: Table,
    columns: Sequence[int],
    *,
    decimal: str | None,
    shares: Collection[int] = (),
    percentages: Collection[int] = (),
    witnesses: Sequence[int] | None = None,
) -> NDArray[np.float64]:
    """Some columns as a matrix, with NaN for empty cells.

    In `shares`, "5%" is 0.05, and in `percentages` it is 5.
    `witnesses` are a download's other columns of numbers, which may show its decimal mark. Its
    semicolons do not: sites write them in every language.
    """
    texts = [table.columns[column] for column in columns if is_text(table.columns[column])]
    readings = _readings(texts, table.separator, decimal, trust_semicolons=witnesses is None)
    if not readings and witnesses:
        texts += [table.columns[column] for column in witnesses if is_text(table.columns[column])]
        readings = _readings(texts, table.separator, decimal, trust_semicolons=False)
    values = np.empty((len(table), len(columns)), order="F")
    for place, column in enumerate(columns):
        cells = table.columns[column]
        quick = _cast(cells, readings)
        if quick is not None:
            values[:, place] = quick.to_numpy(zero_copy_only=False)
            continue
        encoded = cells.cast(pa.string()).fill_null("").dictionary_encode()
        codes = encoded.indices.to_numpy()
        parsed = []
        for code, text in enumerate(encoded.dictionary.to_pylist()):
            try:
                number = text.rstrip("% \xa0\u202f") if column in percentages else text
                parsed.append(_parse(number, readings, is_share=column in shares))
            except ValueError as error:
                row = int(np.argmax(codes == code))
                raise InputError(f"{table.where(row, column)}: {text[:60]!r} {error}") from None
        values[:, place] = np.array(parsed)[codes]
    return values


def _readings(
    texts: Sequence[pa.Array], separator: str, decimal: str | None, *, trust_semicolons: bool
) -> dict[str, str]:
    """What each mark means in a number such as 1,234: "decimal", "group", or absent if unknown."""
    if decimal:
        return {mark: "decimal" if mark == decimal else "group" for mark in ".,"}
    has_comma = any(pc.any(pc.match_substring(column, ",")).as_py() for column in texts)
    # 1,148 beside 987 is more likely a thousand than a fall to a thousandth.
    has_hundreds = separator in (";", "\t", "|") and any(
        pc.any(pc.match_substring_regex(column, r"^-?[1-9]\d\d$")).as_py() for column in texts
    )
    if not has_comma and separator != ";" and not has_hundreds:
        return {".": "decimal"}
    # The other numbers of the table settle it.
    readings = {}
    for mark in ".,":
        decides = rf"^[^{mark}]*[{mark}]\d+[^.,]*$"
        if any(_shows(column, decides) for column in texts):
            readings[mark] = "decimal"
    if len(readings) == 1:
        mark, other = (".", ",") if "." in readings else (",", ".")
        if any(_shows(column, rf"\d[{other}]\d{{3}}[{mark}{other}]\d") for column in texts):
            readings[other] = "group"
    has_point = any(pc.any(pc.match_substring(column, ".")).as_py() for column in texts)
    if separator == ";" and trust_semicolons and not has_point and not has_hundreds:
        # Spreadsheets separate by semicolons just where the comma is the decimal mark.
        return {",": "decimal"}
    return readings if len(readings) < 2 or "group" in readings.values() else {}


def _shows(column: pa.Array, pattern: str) -> bool:
    """Whether a cell that has only one reading fits the pattern. The first few usually tell."""
    for cells in (column[:100], column):
        fitting = cells.filter(pc.match_substring_regex(cells, pattern))
        if not flags(pc.match_substring_regex(fitting, _TWO_READINGS)).all():
            return True
    return False


def _cast(cells: pa.Array, readings: dict[str, str]) -> pa.Array | None:
    """A whole column at once, where every cell is a plain number."""
    if is_text(cells) and readings.get(".") != "decimal":
        if readings.get(",") != "decimal" or pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    try:
        return cells.cast(pa.float64())
    except pa.ArrowException:
        return None


def _parse(text: str, readings: dict[str, str], *, is_share: bool) -> float:
    text = text.translate(_AS_ASCII).casefold()
    if text in MISSING:
        return math.nan
    # Spreadsheets keep a number as text with ="..." or a leading apostrophe.
    text = re.sub(r"^=\"(.*)\"$|^'(.*)$", r"\1\2", text)
    text = re.sub(r"^\((.*)\)$|^([\d.,]+)-$", r"-\1\2", text)
    divisor = 1
    if text.endswith("%"):
        if not is_share:
            raise ValueError("is a percentage, and this column is not a share")
        text, divisor = text[:-1].rstrip(), 100
    text = re.sub(r"[\s'\u2019]", " ", text)
    marks = re.findall("[.,]", text)
    decimal = marks[-1] if marks and marks.count(marks[-1]) == 1 else ""
    if re.match(_TWO_READINGS, text):
        if decimal not in readings:
            raise ValueError(
                f"is ambiguous: {decimal!r} could mark decimals or thousands. "
                "Write it ungrouped or with a fourth decimal, or set a forecast's option 'decimal' "
                "to the mark that the file has for decimals."
            )
        decimal = decimal if readings[decimal] == "decimal" else ""
    whole, _, fraction = text.rpartition(decimal) if decimal else (text, "", "")
    if any(re.fullmatch(_GROUPED.format(re.escape(mark)), whole) for mark in "., "):
        whole = re.sub("[., ]", "", whole)
    plain = f"{whole}.{fraction}" if decimal else whole
    if not _PLAIN.fullmatch(plain):
        raise ValueError("is not a number")
    return float(plain) / divisor
