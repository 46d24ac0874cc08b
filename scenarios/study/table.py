"""The study's table: a row for each case. docs/studies.md describes the columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from quickflex_scenarios.output.study_cases import OPERATING, against, by_operating_cost
from quickflex_scenarios.study.cases import Case

Row = dict[str, Any]

FIGURES = (
    *("area_overestimated_percent", "area_missed_percent", "undelivered_percent"),
    *("shortfall_mwh", "shortfall_mvarh", "promised_cost", "real_cost"),
    *("uncoordinated_cost", "central_cost", "excess_cost", "benefit_percent"),
    *("operating_cost", "redispatch_cost", "penalty", "remedy_cost"),
    *("feeder_violations", "transmission_violations", "unmended", "slack_mwh", "fallbacks"),
    *("region_seconds", "seconds"),
)
# What `against` gives, by the cost with the penalty and the remedy.
_WITH_PENALTY = ("excess_cost", "benefit_percent", "tariff_benefit_percent")
# Columns are only ever added at the end. Only a study with that yardstick has those of a tariff.
_LAST = (
    *("message", "uncoordinated_case", "central_case"),
    *("tariff_cost", "tariff_benefit_percent", "tariff_case"),
    *("slack_mvarh", "missed_charges", "loses_to", *OPERATING),
)


def table_rows(cases: Sequence[Case], records: Mapping[str, Mapping[str, Any]]) -> list[Row]:
    """The rows, all with the same keys in the same order."""
    figures = {case.name: _figures(records.get(case.name)) for case in cases}
    # A yardstick stands beside its fellow, as the cases that it serves do.
    fellows = {name: case.yardsticks for case in cases for name in case.yardsticks.values()}
    rows = []
    for case in cases:
        own, yardsticks = figures[case.name], fellows.get(case.name, case.yardsticks)
        costs = {mode: figures[name].get("real_cost") for mode, name in yardsticks.items()}
        own = own | dict(zip(_WITH_PENALTY, against(own.get("real_cost"), costs), strict=True))
        own |= {f"{mode}_cost": cost for mode, cost in costs.items()}
        own |= {f"{mode}_case": name for mode, name in yardsticks.items()}
        costs = {mode: figures[name].get("operating_cost") for mode, name in yardsticks.items()}
        own |= by_operating_cost(case.scenario.mode, own.get("operating_cost"), costs)
        last = (x for x in _LAST if "tariff" in yardsticks or not x.startswith("tariff"))
        rows.append(
            {"case": case.name, "mode": case.scenario.mode}
            | case.labels
            | {column: own.get(column) for column in ("status", *FIGURES, *last)}
        )
    return rows


def _figures(record: Mapping[str, Any] | None) -> Row:
    if record is None:
        return {"status": "missing"}
    if record["status"] != "finished":
        return {"status": "failed", "message": record["message"]}
    row = {"remedy_cost": 0.0, "unmended": 0} | record["figures"]
    undelivered = row["setpoints"] - row["setpoints_delivered"]
    row |= {
        "status": "finished",
        "area_overestimated_percent": _percent(
            row.get("overestimated_area"), row.get("exact_area")
        ),
        "area_missed_percent": _percent(row.get("missed_area"), row.get("exact_area")),
        "undelivered_percent": _percent(undelivered, row["setpoints"]),
        "operating_cost": row["real_cost"],
        "real_cost": row["real_cost"] + row["penalty"] + row["remedy_cost"],
    }
    caveats = {
        "failed_dispatches": "dispatches failed, so the costs are unknown",
        "unmended": "times a feeder's violations could not be mended, and are in no cost",
        "uncompared": "regions are in no area, because the exact one could not be computed",
    }
    if row["failed_dispatches"]:
        row |= dict.fromkeys(("promised_cost", "real_cost", "operating_cost"))
    said = [f"{row[key]} {text}" for key, text in caveats.items() if row.get(key)]
    return row | {"message": "; ".join(said)}


def _percent(part: float | None, whole: float | None) -> float | None:
    return 100 * part / whole if whole and part is not None else None
