"""Which of many DSOs a summary or a report shows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

MOST_SHOWN = 12


def foremost(dsos: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """All of a few DSOs, in their order. Of many: those in trouble, and then the most flexible.

    `dsos` is the summary's entry of that name.
    """

    def weight(name: str) -> tuple[bool, float, float]:
        dso = {key: value or 0 for key, value in dsos[name].items()}
        missed = dso["setpoints"] - dso["setpoints_delivered"]
        troubles = missed + dso["fallbacks"] + dso["feeder_violations"] + dso["deadline_misses"]
        return troubles > 0, troubles, dso["mean_offered_area"]

    if len(dsos) <= MOST_SHOWN:
        return list(dsos)
    return sorted(dsos, key=weight, reverse=True)[:MOST_SHOWN]
