"""What a run found, in a few sentences and figures."""

from __future__ import annotations

from quickflex_scenarios.output.causes import Causes
from quickflex_scenarios.output.figures import counted, duration, number
from quickflex_scenarios.output.paths import without_folders
from quickflex_scenarios.output.report.markup import Html, tag, tile
from quickflex_scenarios.output.result_files import Summary


def findings(summary: Summary, causes: Causes, missed_charges: int, stores: str) -> Html:
    """`stores` is a sentence on the stores' deadlines."""
    totals = summary["totals"]
    feeders = totals["feeder_violations"] - missed_charges
    sentences = [_cost(totals), _verdict(summary, causes, feeders), stores]
    return tag(
        "section",
        tag("p", without_folders(causes.fatal), class_="warning") if causes.fatal else None,
        tag("p", " ".join(filter(None, sentences)), class_="lead"),
        _tiles(summary, feeders, missed_charges),
        id="findings",
    )


def _cost(totals: Summary) -> str:
    text = f"The operating cost is {number(totals['real_cost'])}"
    if not (totals["slack_mwh"] or totals["slack_mvarh"]):
        return f"{text}, with no slack."
    return (
        f"{text}, but it leans on slack: {_slack(totals)} stayed unbalanced in the transmission "
        f"grid, for a penalty of {number(totals['penalty'])} on top."
    )


def _slack(totals: Summary) -> str:
    return f"{number(totals['slack_mwh'])} MWh and {number(totals['slack_mvarh'])} Mvarh"


def _verdict(summary: Summary, causes: Causes, feeders: int) -> str:
    totals = summary["totals"]
    asked, missed = totals["setpoints"], totals["setpoints"] - totals["setpoints_delivered"]
    broken = feeders + totals["transmission_violations"]
    if not asked:
        delivery = "The TSO sent no set point"
    elif missed:
        delivery = f"The DSOs missed {missed:,} of {counted(asked, 'set point')}"
    else:
        delivery = "The DSOs delivered every set point"
    limits = f"a limit was broken {_times(broken)}" if broken else "no limit was broken"
    sentences = [f"{delivery}, and {limits}."]
    if count := totals["fallbacks"]:
        sentences.append(f"A DSO went without a set point {_times(count)} ({causes.fallbacks}).")
    if count := totals["failed_dispatches"]:
        sentences.append(f"The costs leave out {counted(count, 'interval')} whose dispatch failed.")
    if count := totals["deadline_misses"]:
        sentences.append(f"{counted(count, 'region')} missed the deadline.")
    return " ".join(sentences)


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def _tiles(summary: Summary, feeders: int, missed_charges: int) -> Html:
    totals = summary["totals"]
    asked, delivered = totals["setpoints"], totals["setpoints_delivered"]
    transmission = totals["transmission_violations"]
    regions = summary["intervals"] * len(summary["dsos"])
    # Rounded down, so that one miss in a year does not read as 100%.
    share = f"{1000 * delivered // asked / 10:g}%" if asked else number(None)
    return tag(
        "dl",
        tile(
            "Operating cost",
            number(totals["real_cost"]),
            f"against {number(totals['promised_cost'])} promised",
        ),
        tile(
            "Penalty for slack",
            number(totals["penalty"]),
            f"for {_slack(totals)}",
            trouble=totals["penalty"] > 0,
        ),
        tile(
            "Set points delivered",
            share,
            f"{delivered:,} of {asked:,}",
            trouble=delivered < asked,
        ),
        tile(
            "Shortfall",
            f"{number(round(totals['shortfall_mwh'], 3))} MWh",
            f"and {number(round(totals['shortfall_mvarh'], 3))} Mvarh",
        ),
        tile(
            "Limits broken",
            f"{feeders + transmission:,}",
            f"{feeders:,} DSO, {transmission:,} TSO",
            trouble=feeders + transmission > 0,
        ),
        tile("Missed charges", f"{missed_charges:,}", "deadlines of stores", trouble=True)
        if missed_charges
        else None,
        tile(
            "Mean time for a region",
            duration(totals["region_seconds"] / regions),
            f"{duration(totals['seconds'])} for the whole run",
        ),
        class_="tiles",
    )
