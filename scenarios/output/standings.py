"""Which mode of a study is the cheapest, and where coordination loses, in sentences.

Ranks go by operating cost. A rank that the penalty for slack or the remedy would turn is marked.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from quickflex_scenarios.output.figures import number
from quickflex_scenarios.output.study_cases import RIVALS, YARDSTICKS, is_dearer, without_yardsticks

MOST_RANKED = 6
MOST_SETTINGS = 20

_FIGURES = [
    *("operating_cost", "operating_excess_cost", "unforeseen_cost", "real_cost", "remedy_cost"),
    *("slack_mwh", "slack_mvarh", "penalty", "limits_broken", "missed_charges"),
    *("area_overestimated_percent", "area_missed_percent", "undelivered_percent"),
    *("shortfall_mwh", "shortfall_mvarh", "region_seconds"),
]


def means_by_setting(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Of the finished cases, each variant's means over days and seeds, the cheapest first."""
    rows = rows[rows["status"] == "finished"]
    found = {}
    for name in without_yardsticks(rows)["setting"].unique()[:MOST_SETTINGS]:
        variants = rows[rows["setting"] == name].groupby("variant", sort=False)
        # A case without a cost had a dispatch fail; a mean without it would flatter the variant.
        means = variants[_FIGURES].agg(lambda each: each.mean(skipna=False))
        means = means.assign(cases=variants.size(), case=variants["case"].first())
        found[name] = means.sort_values("operating_cost", kind="stable")
    return found


def ranking(setting: str, means: pd.DataFrame) -> str:
    """The order of one setting's variants, and what the cheap ones lean on."""
    # A variant with a failed case does not rest on the same days as the others.
    ranked = means[means["operating_cost"].notna() & (means["cases"] == means["cases"].max())]
    if ranked.empty:
        return "The costs are unknown, because dispatches failed."
    costs, best = ranked["operating_cost"].head(MOST_RANKED), ranked.iloc[0]
    names = {name: called(name) for name in ranked.index}
    if offer := next((name for name in names if name not in YARDSTICKS.values()), None):
        names[offer] = f"coordination with {names[offer]}"
    first, least = names[best.name], best["operating_cost"]
    if len(ranked) == 1:
        text = f"the operating cost of {first} is {_cost(least)}"
    else:
        others = [
            f"{names[name]} ({f'+{_cost(cost - least)}' if is_dearer(cost, least) else 'the same'})"
            for name, cost in costs.iloc[1:].items()
        ]
        others += [f"{len(ranked) - len(costs)} more"] if len(ranked) > len(costs) else []
        text = f"the cheapest is {first}, at an operating cost of {_cost(least)}; then "
        text += ", ".join(others)
    sentences = [f"with {setting}, {text}" if setting else text]
    if _means_of(best) and is_dearer(best["real_cost"], ranked["real_cost"].min()):
        sentences.append(
            f"{first} is the cheapest only by {_means_of(best)}: with penalties and remedies "
            f"counted, {names[ranked['real_cost'].idxmin()]} is"
        )
    for name, row in ranked.head(MOST_RANKED).iterrows():
        if row["penalty"] > 0:
            sentences.append(
                f"{called(name)} leans on slack of {_slack(row)}, "
                f"for a penalty of {_cost(row['penalty'])} on top"
            )
    if (missed := ranked["missed_charges"].head(MOST_RANKED)).any():
        counts = [f"{number(count)} with {called(name)}" for name, count in missed.items() if count]
        same = [f"{number(missed.iloc[0])} in each"]
        sentences.append(f"missed charges: {', '.join(counts if missed.nunique() > 1 else same)}")
    return " ".join(f"{each[0].upper()}{each[1:]}." for each in sentences)


def losses(rows: pd.DataFrame) -> Iterator[str]:
    """For each yardstick that beats a coordinated case, the count and the worst of them."""
    cases = rows.set_index("case", drop=False)
    offered = without_yardsticks(cases[cases["operating_cost"].notna()])
    for mode in (each for each in RIVALS if f"{each}_case" in rows):
        pairs = [
            (case, cases.loc[case[f"{mode}_case"]])
            for _, case in offered.iterrows()
            if case[f"{mode}_case"] in cases.index
        ]
        if lost := [pair for pair in pairs if _is_lost(pair, "operating_cost")]:
            yield _loss(lost, len(pairs), "operating_cost")
        leaning = [x for x in pairs if _means_of(x[0]) and not _is_lost(x, "operating_cost")]
        if turned := [pair for pair in leaning if _is_lost(pair, "real_cost")]:
            yield _loss(turned, len(pairs), "real_cost")


def called(variant: object) -> str:
    """A variant in a sentence."""
    return str(variant) if variant in YARDSTICKS.values() else f"“{variant}”"


def _is_lost(pair: tuple[Any, Any], column: str) -> bool:
    return is_dearer(pair[0][column], pair[1][column])


def _loss(pairs: list[tuple[Any, Any]], total: int, column: str) -> str:
    case, rival = max(pairs, key=lambda pair: pair[0][column] - pair[1][column])
    name, gap = called(case["variant"]), _cost(case[column] - rival[column])
    name += f" with {case['conditions']}" if case["conditions"] else ""
    text = f"Coordination loses against {rival['variant']}"
    text += f" in {len(pairs):,} of {total:,} cases" if total > 1 else ""
    worst = "at worst, " if len(pairs) > 1 else ""
    if column == "real_cost":
        return (
            f"{text} once penalties and remedies are counted: {worst}{name} then costs {gap} "
            f"more. Its operating cost is lower only by {_means_of(case)}."
        )
    text += f": {worst}the operating cost of {name} is {gap} higher."
    if _means_of(rival) and is_dearer(rival["real_cost"], case["real_cost"]):
        lead = _cost(rival["real_cost"] - case["real_cost"])
        text += (
            f" But {rival['variant']} is cheaper only by {_means_of(rival)}: with penalties "
            f"and remedies counted, coordination wins by {lead}."
        )
    return text


def _means_of(row: Any) -> str:
    """What makes a case look cheap, if anything does."""
    means = ["leaning on slack"] * bool(row["penalty"] > 0)
    means += ["breaking limits"] * bool(row["remedy_cost"] > 0)
    return " and ".join(means)


def _slack(row: Any) -> str:
    return f"{number(row['slack_mwh'])} MWh and {number(row['slack_mvarh'])} Mvarh"


def _cost(cost: float) -> str:
    return number(cost if abs(cost) < 0.01 else round(cost, 2))
