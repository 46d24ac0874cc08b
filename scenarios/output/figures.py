"""Numbers as a sentence or a page gives them."""

from __future__ import annotations

import math


def number(value: float | None) -> str:
    """Three significant digits, or all those before the point."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    if abs(value) < 5e-7:
        return "0"
    decimals = 0 if value % 1 == 0 else min(max(2 - math.floor(math.log10(abs(value))), 0), 6)
    text = f"{value:,.{decimals}f}".replace("-", "\N{MINUS SIGN}")
    return text.rstrip("0").rstrip(".") if decimals > 2 else text


def duration(seconds: float) -> str:
    """With the unit that suits it."""
    for unit, length in (("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= (length if unit == "s" else 2 * length):
            return f"{number(seconds / length)} {unit}"
    return f"{number(1000 * seconds)} ms"


def counted(count: int, noun: str) -> str:
    """Such as "1 interval" and "35,040 intervals"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
