"""CSV that a spreadsheet opens as it was meant."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable
from typing import Any


def csv_bytes(rows: Iterable[Iterable[Any]]) -> bytes:
    """Rows as UTF-8 CSV."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def cell(value: Any) -> str:
    """A value as text. Text that could be taken for a formula gets a quote in front."""
    if isinstance(value, str):
        value = value.replace("\r", " ")
        return f"'{value}" if value[:1].isspace() or value.startswith(tuple("=+-@'")) else value
    if isinstance(value, float):
        return f"{value + 0.0:.12g}" if math.isfinite(value) else ""
    return "" if value is None else str(value)
