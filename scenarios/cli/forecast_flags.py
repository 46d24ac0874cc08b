"""The flags that say how to read a forecast."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

from quickflex_scenarios.cli.common import flag, with_flags

ForecastFlags = dict[str, Any]

_flag = partial(flag, panel="Reading the forecast")

# A command with this decorator takes `forecast_flags: ForecastFlags`: the `ForecastOptions` given.
with_forecast_flags = with_flags(
    "forecast_flags",
    {
        "timezone": _flag("--timezone", str, "The zone of times that name none, as Europe/Berlin."),
        "date_order": _flag("--date-order", Literal["dmy", "mdy", "ymd"], "How to read 01/02/03."),
        "time_label": _flag(
            "--time-label", Literal["start", "middle", "end"], "Where in its interval a time lies."
        ),
        "time_column": _flag(
            "--time-column", list[str], "The column of times, if several could be.", metavar="NAME"
        ),
        "year": _flag("--year", int, "The year to lay the times on."),
        "start": _flag("--start", str, "When times with no date, or load shapes, begin."),
        "decimal": _flag("--decimal", Literal[".", ","], "The decimal mark."),
        "encoding": _flag("--encoding", str, "The text's encoding, as cp1250."),
        "sheet": _flag("--sheet", str, "The workbook's sheet."),
        "fill": _flag("--fill", Literal["hold", "linear", "zero"], "Fill gaps and empty cells."),
        "duplicates": _flag(
            "--duplicates", Literal["first", "last", "mean"], "Merge rows that have one time."
        ),
        "ignore_columns": _flag(
            "--ignore-columns", list[str], "Leave out these columns.", metavar="PATTERN"
        ),
    },
)
