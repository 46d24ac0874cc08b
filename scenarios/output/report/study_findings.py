"""What a study found: its variants side by side, averaged over days and seeds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import pandas as pd

from quickflex_scenarios.output.figures import counted, number
from quickflex_scenarios.output.report.markup import Html, tag, tile
from quickflex_scenarios.output.standings import called, losses, means_by_setting, ranking
from quickflex_scenarios.output.study_cases import YARDSTICKS, without_yardsticks

MOST_TILES = 6

COSTS = {
    "operating_cost": "operating cost",
    "operating_excess_cost": "above central",
    "unforeseen_cost": "above promised",
    "slack_mwh": "slack (MWh)",
    "slack_mvarh": "slack (Mvarh)",
    "penalty": "penalty for slack",
    "remedy_cost": "remedy for broken limits",
}
DELIVERY = {
    "area_overestimated_percent": "area over\N{SOFT HYPHEN}estimated (%)",
    "area_missed_percent": "area missed (%)",
    "undelivered_percent": "set points missed (%)",
    "shortfall_mwh": "shortfall (MWh)",
    "shortfall_mvarh": "shortfall (Mvarh)",
    "limits_broken": "limits broken",
    "missed_charges": "missed charges",
    "region_seconds": "time for the regions (s)",
}

Link = Callable[[str, str], str]  # from a case's name and a text to a link to its report


def findings(rows: pd.DataFrame, link: Link) -> Html:
    """Of the finished cases. The lead and the tiles tell of the first setting."""
    if not (settings := means_by_setting(rows)):
        return tag("p", "No case has finished yet.", class_="lead")
    name, means = next(iter(settings.items()))
    note = (
        "The operating cost is that of the generators, with their redispatch, and of the DSOs' "
        "resources. The penalty for slack and the remedy for broken limits come on top of it."
    )
    if max(each["cases"].max() for each in settings.values()) > 1:
        note += " Each row is the mean of its cases, over their days and seeds."
    offered = without_yardsticks(rows[rows["status"] == "finished"])
    if (total := offered["setting"].nunique()) > len(settings):
        note += f" These are the first {len(settings)} of {total} settings."
    delivery = _delivery(means.drop(list(YARDSTICKS.values()), errors="ignore"))
    return tag(
        "section",
        *(tag("p", text, class_="warning loss") for text in losses(rows)),
        tag("p", ranking(name, means), class_="lead"),
        tag("dl", *(_tile(row) for _, row in means.head(MOST_TILES).iterrows()), class_="tiles"),
        _bars("Costs", settings, COSTS, link),
        tag("p", note, class_="note"),
        *(tag("p", ranking(*each)) for each in list(settings.items())[1:]),
        tag("p", f"With {name}, {delivery}." if name else f"{delivery[0].upper()}{delivery[1:]}."),
        _bars("Delivery", settings, DELIVERY, link),
        id="findings",
    )


def _delivery(variants: pd.DataFrame) -> str:
    missed = variants["undelivered_percent"].dropna()
    if missed.empty:
        return "the TSO sent no set point"
    if not missed.any():
        return "every set point is delivered, whatever the DSOs offer"
    worst = f"{number(missed.max())}% with {called(missed.idxmax())}"
    if len(missed) == 1:
        return f"the share of set points missed is {worst}"
    best = f"{number(missed.min())}% with {called(missed.idxmin())}"
    return f"the share of set points missed ranges from {best} to {worst}"


def _tile(row: pd.Series) -> Html:
    leans = row["penalty"] > 0
    note = f"penalty for slack {number(row['penalty'])} on top" if leans else "no slack"
    figure = number(row["operating_cost"])
    return tile(str(row.name), figure, f"operating cost; {note}", trouble=leans)


def _bars(
    label: str, settings: dict[str, pd.DataFrame], measures: Mapping[str, str], link: Link
) -> Html:
    """A table whose cells are bars, on one scale in each column."""
    longest = pd.concat(settings.values())[list(measures)].round(2).abs().max()
    columns = [x for x in longest.dropna().index if longest[x] or x != "missed_charges"]

    def cell(value: float, column: str) -> Html:
        value = round(value, 2)
        share = abs(value) / longest[column] if abs(value) > 0 else 0
        bar = tag(
            "rect", width=f"{share:.1%}", height="100%", class_="below" if value < 0 else None
        )
        return tag("td", number(value), tag("svg", bar, aria_hidden="true"))

    def lines(name: str, means: pd.DataFrame) -> Iterator[Html]:
        if name:
            yield tag("tr", tag("th", name, colspan=len(columns) + 1, class_="setting"))
        for variant, row in means.iterrows():
            # Where cases failed, the rows do not rest on the same days.
            few = row["cases"] < means["cases"].max()
            text = f"{variant} ({counted(int(row['cases']), 'case')} only)" if few else str(variant)
            text = link(row["case"], text) if row["cases"] == 1 else text
            cells = (cell(row[column], column) for column in columns)
            style = "yardstick" if variant in YARDSTICKS.values() else None
            yield tag("tr", tag("th", text, scope="row"), *cells, class_=style)

    head = tag("thead", tag("tr", tag("td"), *(tag("th", measures[each]) for each in columns)))
    bodies = (tag("tbody", *lines(name, means)) for name, means in settings.items())
    box = {"class_": "bars", "role": "region", "aria_label": label, "tabindex": 0}
    return tag("div", tag("table", head, *bodies), **box)
