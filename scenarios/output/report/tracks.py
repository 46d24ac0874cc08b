"""What a page holds of each DSO: series over time, and a frame of the PQ plane for each slot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from quickflex_core.base.arrays import Floats
from quickflex_core.geometry.outline import outline
from quickflex_scenarios.output.charges import missed_charges
from quickflex_scenarios.output.report.timeline import Series, Statistic, Timeline, rounded
from quickflex_scenarios.output.result_files import ResultFiles, offered_pieces

MOST_LIMITS = 8  # named at one vertex

_MEANS = (
    *("p_set_mw", "q_set_mvar", "p_mw", "q_mvar", "p_own_mw", "q_own_mvar", "price_per_mwh"),
    *("promised_cost_per_h", "real_cost_per_h", "shortfall_mva"),
)
_MEASURES: dict[str, Statistic] = {
    **dict.fromkeys(_MEANS, "mean"),
    **dict.fromkeys(("p_min_mw", "q_min_mvar", "vm_min_pu"), "min"),
    **dict.fromkeys(("p_max_mw", "q_max_mvar", "vm_max_pu", "max_loading_percent"), "max"),
    **dict.fromkeys(("max_unbalance_percent", "region_seconds", "delivery_seconds"), "max"),
}
_FACTS = ("status", "fallback", "delivered", "violations", "area", "offered_area")
# The gravest first.
_TROUBLES = ("no_region", "no_setpoint", "undelivered", "violated", "uncharged", "cut_short")


class Limits:
    """The sets of binding limits. Frames hold their numbers, since the same sets recur."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str, ...], int] = {}

    def number(self, names: Sequence[str]) -> int:
        """The place of these limits in `to_list`."""
        more = [f"and {len(names) - MOST_LIMITS} more"] if len(names) > MOST_LIMITS else []
        return self._numbers.setdefault((*names[:MOST_LIMITS], *more), len(self._numbers))

    def to_list(self) -> list[tuple[str, ...]]:
        """All the sets."""
        return list(self._numbers)


def read_tracks(
    files: ResultFiles,
    timeline: Timeline,
    limits: Limits,
    dsos: Sequence[str],
    *,
    worst: bool,
) -> list[dict[str, Any]]:
    """A track for each of these DSOs. With `worst`, a slot shows its gravest interval."""
    every = pd.Index(list(files.summary["dsos"]))
    names = pd.Index([name for name in dsos if name in every])
    slots = timeline.slots
    series = Series(_MEASURES | dict.fromkeys(_TROUBLES, "sum"), len(names), slots)
    shown, missed = None, missed_charges(files).groupby(["time", "dso"]).size()
    with files.reading("intervals.csv"):
        for rows in files.chunks("intervals.csv", ["time", "dso", *_FACTS, *_MEASURES]):
            if not rows["dso"].isin(every).all():
                raise ValueError("it names a DSO that the summary does not have")
            if (rows := rows[rows["dso"].isin(names)]).empty:
                continue
            interval, track = timeline.interval_of(rows["time"]), names.get_indexer(rows["dso"])
            rows = _told_apart(rows, missed)
            rows = rows.assign(**_troubles(rows))
            rows["cell"] = track * slots + interval // timeline.size
            rows["line"] = interval * len(every) + every.get_indexer(rows["dso"])
            rows["turn"] = timeline.turn(interval)
            rows["gravity"] = _gravity(rows) if worst else 0.0
            series.add(rows["cell"].to_numpy(), rows)
            shown = _best(rows if shown is None else pd.concat([shown, _best(rows)]))
        if shown is None or len(shown) < len(names) * slots:
            raise ValueError("rows are missing")
    frames = _frames(files, shown.sort_values("cell"), limits)
    return [
        {"name": name, "series": series.of(at), "frames": frames[at * slots : (at + 1) * slots]}
        for at, name in enumerate(names)
    ]


def summed_powers(files: ResultFiles, timeline: Timeline) -> dict[str, Any]:
    """The powers of all the DSOs together, as the mean in each slot."""
    powers = [name for name in _MEASURES if name.startswith(("p_", "q_"))]
    sums = np.zeros((timeline.intervals, len(powers)))
    with files.reading("intervals.csv"):
        for rows in files.chunks("intervals.csv", ["time", *powers]):
            # A DSO without a region or a set point counts with what it delivered.
            values = [rows[x].fillna(rows["p_mw" if x[0] == "p" else "q_mvar"]) for x in powers]
            np.add.at(sums, timeline.interval_of(rows["time"]), np.nan_to_num(np.transpose(values)))
    series = Series(dict.fromkeys(powers, "mean"), 1, timeline.slots)
    series.add(np.arange(len(sums)) // timeline.size, pd.DataFrame(sums, columns=powers))
    return series.of(0)


def shapes(region: Mapping[str, Any]) -> dict[str, Any]:
    """The polygons of a region message, rounded. Of several pieces, their count and `union`."""
    polygons = {"hull": region["vertices"], "firm": region.get("firm")}
    drawn: dict[str, Any] = {
        name: _rounded(np.reshape(points, (-1, 2)))
        for name, points in polygons.items()
        if points is not None
    }
    if len(pieces := offered_pieces(region)) > 1:
        parts = outline(pieces)._asdict()
        union = {kind: [_rounded(part) for part in each] for kind, each in parts.items()}
        drawn |= {"pieces": len(pieces), "union": union}
    return drawn


def _rounded(points: Floats) -> list[tuple[float | None, ...]]:
    return list(zip(*map(rounded, points.T), strict=True))


def _told_apart(rows: pd.DataFrame, missed: pd.Series) -> pd.DataFrame:
    """A missed charge is no broken limit, and without a set point there is no shortfall."""
    charges = missed.reindex(pd.MultiIndex.from_frame(rows[["time", "dso"]])).to_numpy(float)
    return rows.assign(
        missed_charges=charges,
        violations=rows["violations"] - np.nan_to_num(charges),
        shortfall_mva=rows["shortfall_mva"].where(rows["fallback"].isna()),
    )


def _troubles(rows: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        "no_region": rows["status"].isin(["infeasible", "failed"]),
        "no_setpoint": rows["fallback"].notna(),
        "undelivered": rows["delivered"] == 0,
        "violated": rows["violations"] > 0,
        "uncharged": rows["missed_charges"].fillna(0),
        "cut_short": rows["status"].isin(["deadline", "inexact"]),
    }


def _gravity(rows: pd.DataFrame) -> pd.Series:
    """By the kind of trouble, and then by the shortfall."""
    kind = sum(2**rank * (rows[name] > 0) for rank, name in enumerate(reversed(_TROUBLES)))
    missed_mva = rows["shortfall_mva"].where(rows["undelivered"]).fillna(0.0)
    return kind + missed_mva / (1 + missed_mva)


def _best(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values(["gravity", "turn"], ascending=[False, True]).drop_duplicates("cell")


def _frames(files: ResultFiles, shown: pd.DataFrame, limits: Limits) -> list[dict[str, Any]]:
    rows = {row["line"]: row for row in shown.to_dict("records")}
    frames = {line: _frame(row) for line, row in rows.items()}
    readers = {
        "regions.jsonl": shapes,
        "details.jsonl": lambda details: {"binding": list(map(limits.number, details["binding"]))},
    }
    for name, read in readers.items():
        with files.reading(name):
            found = 0
            for line, values in files.lines(name, frames):
                row = rows[line]
                if (values["dso"], pd.Timestamp(values["time"])) != (row["dso"], row["time"]):
                    raise ValueError(f"line {line + 1} does not go with intervals.csv")
                frames[line] |= read(values)
                found += 1
            if found < len(frames):
                raise ValueError("lines are missing")
    return list(frames.values())


def _frame(row: Mapping[Any, Any]) -> dict[str, Any]:
    names = (*_FACTS, "shortfall_mva", "missed_charges")
    frame = {name: row[name] for name in names if pd.notna(row[name])}
    frame["time"] = round(1000 * row["time"].timestamp())
    for name, part in (("set", "_set"), ("real", ""), ("own", "_own")):
        point = row[f"p{part}_mw"], row[f"q{part}_mvar"]
        if np.isfinite(point).all():
            frame[name] = [round(value, 7) for value in point]
    return frame
