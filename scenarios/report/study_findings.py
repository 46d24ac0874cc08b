"""What a study found: its variants side by side, averaged over days and seeds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd

from quickflex_scenarios.report.markup import Html, counted, number, tag, tile

MOST_TILES = 5
MOST_SETTINGS = 20

# What a DSO chooses about its offer. The other choices are conditions, which it has to meet.
_OFFER = ("formulation", "region", "tol", "margin")
_REPEATS = ("day", "seed")
_YARDSTICKS = {"uncoordinated": "no coordination", "central": "central OPF"}
_MEASURES = {
    "area_overestimated_percent": "area overestimated (%)",
    "undelivered_percent": "set points not delivered (%)",
    "shortfall_mwh": "shortfall (MWh)",
    "shortfall_mvarh": "shortfall (Mvarh)",
    "violations": "limits broken",
    "unforeseen_cost": "real cost above the promised",
    "excess_cost": "real cost above the central OPF's",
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
    tiles = [_tile(str(variant), row) for variant, row in variants.head(MOST_TILES).iterrows()]
    most = max(each["cases"].max() for each in settings.values())
    note = "Real costs include the redispatch, the penalty for imbalance, and mending violations."
    if most > 1:
        note = f"Each row is the mean of its cases, over their days and seeds. {note}"
    if len(settings) > MOST_SETTINGS:
        note += f" These are the first {MOST_SETTINGS} of {len(settings)} settings."
    return tag(
        "section",
        tag("p", _verdict(name, means, variants), class_="lead"),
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


def _verdict(setting: str, means: pd.DataFrame, variants: pd.DataFrame) -> str:
    costs = variants["excess_cost"].dropna()
    if costs.empty:
        return "There is no central OPF's cost to measure the cases against."
    best, worst = costs.idxmin(), costs.idxmax()
    text = f"With {setting}, the" if setting else "The"
    text += f" system costs {_above(costs[best])} under a central OPF when the DSOs offer {best}"
    text += "." if best == worst else f", and {_above(costs[worst])} that when they offer {worst}."
    if pd.notna(alone := means["excess_cost"].get(_YARDSTICKS["uncoordinated"])):
        text += f" With no coordination it costs {_above(alone)} that."
    return text


def _above(cost: float) -> str:
    return f"{number(round(abs(cost), 2))} {'less' if cost < 0 else 'more'} than"


def _tile(variant: str, row: pd.Series) -> Html:
    excess, missed = round(row["excess_cost"], 2), row["undelivered_percent"]
    figure = f"{'+' if excess > 0 else ''}{number(excess)}"
    note = f"cost above central; {number(missed)}% of set points missed"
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
