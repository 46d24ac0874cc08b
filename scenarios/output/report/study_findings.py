"""What a study found: its variants side by side, averaged over days and seeds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd

from quickflex_scenarios.output.report.markup import Html, counted, number, tag, tile

MOST_TILES = 5
MOST_SETTINGS = 20

# What a DSO chooses about its offer. The other choices are conditions, which it has to meet.
_OFFER = ("formulation", "region", "tol", "margin")
_REPEATS = ("day", "seed")
_YARDSTICKS = {
    "tariff": "a tariff alone",
    "uncoordinated": "no coordination",
    "central": "central OPF",
}
# What a cost is measured against, in a sentence and in short. A study may have no yardsticks.
_BASELINES = {
    "excess_cost": ("a central OPF", "central"),
    "unforeseen_cost": ("promised", "promised"),
}
_MEASURES = {
    "area_overestimated_percent": "area over\N{SOFT HYPHEN}estimated (%)",
    "area_missed_percent": "area missed (%)",
    "undelivered_percent": "set points missed (%)",
    "shortfall_mwh": "shortfall (MWh)",
    "shortfall_mvarh": "shortfall (Mvarh)",
    "violations": "limits broken",
    "unforeseen_cost": "real cost above promised",
    "excess_cost": "real cost above central",
    "repair_cost": "cost of imbalance and mending",
    "region_seconds": "time for the regions (s)",
}


def labelled(cases: pd.DataFrame, choices: Sequence[str]) -> pd.DataFrame:
    """With a name for each case's `variant`, its `conditions`, and its `setting`.

    A setting is the conditions without their day and seed.
    """
    offered = cases[cases["mode"] == "coordinated"]
    # A scenario key that leaves the yardsticks as they are, such as dso.*.priced, is no condition.
    varies = offered.groupby("central_case")[list(choices)].nunique(dropna=False).gt(1).any()
    offer = [name for name in choices if name in _OFFER or varies[name]]
    offer = list(dict.fromkeys(["formulation", "region", *offer]))
    conditions = [name for name in choices if name not in offer]
    return cases.assign(
        variant=cases["mode"].map(_YARDSTICKS).fillna(_names(cases, offer)),
        conditions=_names(cases, conditions),
        setting=_names(cases, [name for name in conditions if name not in _REPEATS]),
        violations=cases["feeder_violations"] + cases["transmission_violations"],
        repair_cost=cases["penalty"] + cases["remedy_cost"],
        unforeseen_cost=cases["real_cost"] - cases["promised_cost"],
    )


def _names(cases: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    def words(row: pd.Series) -> Iterator[str]:
        for name, value in row[list(columns)].dropna().items():
            text = f"{value:.12g}" if isinstance(value, float) else str(value)
            yield text if name in ("formulation", "region") else f"{name} {text}"

    return pd.Series([", ".join(words(row)) for _, row in cases.iterrows()], cases.index, object)


def findings(rows: pd.DataFrame) -> Html:
    """Of the finished cases. The sentence and the tiles tell of the first setting."""
    offered = rows[rows["mode"] == "coordinated"]
    if offered.empty:
        return tag("p", "No case has finished yet.", class_="lead")
    settings = {name: _means(rows[rows["setting"] == name]) for name in offered["setting"].unique()}
    name, means = next(iter(settings.items()))
    variants = means.drop(list(_YARDSTICKS.values()), errors="ignore")
    measure = "excess_cost" if variants["excess_cost"].notna().any() else "unforeseen_cost"
    tiles = [_tile(str(each), row, measure) for each, row in variants.head(MOST_TILES).iterrows()]
    verdict = f"with {name}, {_delivery(variants)}" if name else _delivery(variants)
    most = max(each["cases"].max() for each in settings.values())
    note = "Real costs include the redispatch, the penalty for imbalance, and mending violations."
    if most > 1:
        note = f"Each row is the mean of its cases, over their days and seeds. {note}"
    if len(settings) > MOST_SETTINGS:
        note += f" These are the first {MOST_SETTINGS} of {len(settings)} settings."
    return tag(
        "section",
        tag(
            "p",
            f"{verdict[0].upper()}{verdict[1:]}. {_costs(means, variants, measure)}",
            class_="lead",
        ),
        tag("dl", *tiles, class_="tiles"),
        _bars(dict(list(settings.items())[:MOST_SETTINGS])),
        tag("p", note, class_="note"),
        id="findings",
    )


def _means(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.sort_values("mode", key=lambda modes: modes != "coordinated", kind="stable")
    variants = rows.groupby("variant", sort=False)
    # A case without a cost had a dispatch fail; a mean without it would flatter the variant.
    means = variants[[*_MEASURES, "real_cost"]].agg(lambda each: each.mean(skipna=False))
    return means.assign(cases=variants.size())


def _delivery(variants: pd.DataFrame) -> str:
    missed = variants["undelivered_percent"].dropna()
    if missed.empty:
        return "the TSO sent no set point"
    if not missed.any():
        return "every set point is delivered, whatever the DSOs offer"
    worst = f"{number(missed.max())}% with {_quoted(missed.idxmax())}"
    if len(missed) == 1:
        return f"the share of set points missed is {worst}"
    best = f"{number(missed.min())}% with {_quoted(missed.idxmin())}"
    return f"the share of set points missed ranges from {best} to {worst}"


def _costs(means: pd.DataFrame, variants: pd.DataFrame, measure: str) -> str:
    costs = variants[measure].dropna()
    if costs.empty:
        return "The costs are unknown, because dispatches failed."
    text = f"The dearest offer, {_quoted(costs.idxmax())}," if len(costs) > 1 else "The system"
    text += f" costs {_more(costs.max())} than {_BASELINES[measure][0]}"
    if pd.notna(central := means["real_cost"].get(_YARDSTICKS["central"])):
        text += f" ({number(central)})"
    if pd.notna(alone := means["excess_cost"].get(_YARDSTICKS["uncoordinated"])):
        text += f"; no coordination costs {_more(alone)}"
    if pd.notna(answering := means["excess_cost"].get(_YARDSTICKS["tariff"])):
        text += f", and a tariff alone {_more(answering)}"
    return f"{text}."


def _quoted(variant: object) -> str:
    return f"“{variant}”"


def _more(cost: float) -> str:
    return f"{number(round(abs(cost), 2))} {'less' if cost < 0 else 'more'}"


def _tile(variant: str, row: pd.Series, measure: str) -> Html:
    excess, missed = round(row[measure], 2), row["undelivered_percent"]
    figure = f"{'+' if excess > 0 else ''}{number(excess)}"
    note = f"cost above {_BASELINES[measure][1]}; {number(missed)}% missed"
    return tile(variant, figure, note, trouble=missed > 0)


def _bars(settings: dict[str, pd.DataFrame]) -> Html:
    """A table whose cells are bars, on one scale in each column."""
    longest = pd.concat(settings.values())[list(_MEASURES)].round(2).abs().max()

    def cell(value: float, column: str) -> Html:
        value = round(value, 2)
        share = abs(value) / longest[column] if abs(value) > 0 else 0
        bar = tag(
            "rect", width=f"{share:.1%}", height="100%", class_="below" if value < 0 else None
        )
        return tag("td", number(value), tag("svg", bar, aria_hidden="true"))

    def lines(name: str, means: pd.DataFrame) -> Iterator[Html]:
        if name:
            yield tag("tr", tag("th", name, colspan=len(_MEASURES) + 1, class_="setting"))
        for variant, row in means.iterrows():
            # Where cases failed, the rows do not rest on the same days.
            few = row["cases"] < means["cases"].max()
            label = f"{variant} ({counted(int(row['cases']), 'case')} only)" if few else variant
            cells = (cell(row[column], column) for column in _MEASURES)
            style = "yardstick" if variant in _YARDSTICKS.values() else None
            yield tag("tr", tag("th", label, scope="row"), *cells, class_=style)

    head = tag("thead", tag("tr", tag("td"), *(tag("th", title) for title in _MEASURES.values())))
    bodies = (tag("tbody", *lines(name, means)) for name, means in settings.items())
    box = {"class_": "bars", "role": "region", "aria_label": "Findings", "tabindex": 0}
    return tag("div", tag("table", head, *bodies), **box)
