"""A study's cases as the terminal and the page show them: named, and beside their yardsticks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from quickflex_core.errors import InputError
from quickflex_scenarios.output.charges import missed_charges
from quickflex_scenarios.output.paths import without_folders
from quickflex_scenarios.output.result_files import ResultFiles

YARDSTICKS = {
    "tariff": "a tariff alone",
    "uncoordinated": "no coordination",
    "central": "central OPF",
}
RIVALS = ("uncoordinated", "tariff")  # the yardsticks that coordination is meant to beat
# What `against` gives, by operating cost.
OPERATING = (
    "operating_excess_cost",
    "operating_benefit_percent",
    "tariff_operating_benefit_percent",
)

# What a DSO chooses about its offer. The other choices are conditions, which it has to meet.
_OFFER = ("mode", "formulation", "region", "tol", "margin")
_REPEATS = ("day", "seed")
# Costs closer than this share differ by no more than the solvers' accuracy.
_SAME_COST = 1e-6

Costs = Mapping[str, float | None]  # of each yardstick


def is_dearer(cost: float | None, other: float | None) -> bool:
    """Whether both are known, and the first is higher by more than noise."""
    return cost is not None and other is not None and cost - other > _SAME_COST * abs(other)


def against(cost: float | None, yardsticks: Costs) -> list[float | None]:
    """The cost above central, and the percentage that is won of each rival's gap to central."""
    if cost is None or (central := yardsticks.get("central")) is None:
        return [None] * (1 + len(RIVALS))
    benefits = (
        100 * (alone - cost) / (alone - central)
        if alone is not None and is_dearer(alone, central)
        else None
        for alone in map(yardsticks.get, RIVALS)
    )
    return [cost - central, *benefits]


def by_operating_cost(mode: str, cost: float | None, yardsticks: Costs) -> dict[str, Any]:
    """The columns that set a case's operating cost against its yardsticks'."""
    cheaper = [x for x in RIVALS if mode not in YARDSTICKS and is_dearer(cost, yardsticks.get(x))]
    figures = zip(OPERATING, against(cost, yardsticks), strict=True)
    return {**dict(figures), "loses_to": "+".join(cheaper) or None}


def without_yardsticks(cases: pd.DataFrame) -> pd.DataFrame:
    """The cases that are judged."""
    return cases[~cases["mode"].isin(list(YARDSTICKS))]


def study_cases(files: ResultFiles) -> pd.DataFrame:
    """study.csv of any release, with a name for each case's `variant`, `conditions` and `setting`.

    A setting is the conditions without their day and seed.
    """
    cases, choices = _completed(files), files.summary["choices"]
    offered = without_yardsticks(cases)
    # A scenario key that leaves the yardsticks as they are, such as dso.*.priced, is no condition.
    varies = offered.groupby("central_case")[list(choices)].nunique(dropna=False).gt(1).any()
    offer = [name for name in choices if name in _OFFER or varies[name]]
    offer = list(dict.fromkeys(["formulation", "region", *offer]))
    conditions = [name for name in choices if name not in offer]
    cases = cases.assign(**{name: _short(cases[name]) for name in choices})
    broken = cases["feeder_violations"] + cases["transmission_violations"]
    return cases.assign(
        variant=cases["mode"].map(YARDSTICKS).fillna(_names(cases, offer)),
        conditions=_names(cases, conditions),
        setting=_names(cases, [name for name in conditions if name not in _REPEATS]),
        limits_broken=broken - cases["missed_charges"].fillna(0),
        unforeseen_cost=cases["operating_cost"] - cases["promised_cost"],
    )


def _completed(files: ResultFiles) -> pd.DataFrame:
    """An earlier release's table, or a case that it ran, lacks some figures."""
    cases = files.table("study.csv")
    for column in ("slack_mvarh", "missed_charges"):
        cases[column] = cases[column].astype(float) if column in cases else float("nan")
    is_old = (cases["status"] == "finished") & cases["missed_charges"].isna()
    for at, name in cases.loc[is_old, "case"].items():
        with suppress(InputError):  # the page says that the folder cannot be read
            run = files.case(name)
            cases.loc[[at], "slack_mvarh"] = run.summary["totals"]["slack_mvarh"]
            cases.loc[[at], "missed_charges"] = len(missed_charges(run))
    costs = cases.set_index("case")["operating_cost"].dropna().to_dict()
    compared = pd.DataFrame(
        by_operating_cost(
            row["mode"],
            costs.get(row["case"]),
            {mode: costs.get(row.get(f"{mode}_case")) for mode in YARDSTICKS},
        )
        for row in cases.to_dict("records")
    )
    return cases.assign(**dict(compared.astype(dict.fromkeys(OPERATING, float))))


def _short(values: pd.Series) -> pd.Series:
    """A choice of files by their names. Namesakes from different folders get a number."""
    seen, names = Counter[str](), {}
    for value in values.dropna().unique():
        if isinstance(value, str):
            seen[name := without_folders(value)] += 1
            names[value] = name if seen[name] == 1 else f"{name} ({seen[name]})"
    return values.map(lambda value: names.get(value, value)) if names else values


def _names(cases: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    def words(row: pd.Series) -> Iterator[str]:
        for name, value in row[list(columns)].dropna().items():
            text = f"{value:.12g}" if isinstance(value, float) else str(value)
            yield text if name in ("formulation", "region") else f"{name} {text}"

    return pd.Series([", ".join(words(row)) for _, row in cases.iterrows()], cases.index, object)
