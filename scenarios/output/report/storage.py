"""What a page holds of the stores of energy: each kind apart, with its deadlines."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from quickflex_scenarios.output.charges import is_missed
from quickflex_scenarios.output.figures import counted
from quickflex_scenarios.output.report.markup import Html, folded, table, tag
from quickflex_scenarios.output.report.timeline import Timeline, rounded
from quickflex_scenarios.output.result_files import ResultFiles

MOST_DEADLINES = 500  # listed, of each role


class Role(NamedTuple):
    """How a page speaks of one kind of store."""

    name: str
    deadline: str
    energy: str
    bounds: str
    due: str = "due"
    held: str = "held"
    sign: int = 1


ROLES = {
    "storage": Role("Storage", "a rise in its least energy", "Stored energy", "Usable range"),
    "depot": Role("Depots", "a rise in its least energy", "Stored energy", "From due to full"),
    "vehicle": Role(
        "Vehicles", "its departure", "Energy charged so far", "From due to plugged in", held="got"
    ),
    "heat_pump": Role(
        "Heat pumps", "its comfort band, in every interval", "Stored heat", "Comfort band"
    ),
    "shiftable_load": Role(
        "Shiftable loads",
        "its longest delay, in every interval",
        "Energy owed",
        "What may be owed",
        due="may owe",
        held="owed",
        sign=-1,
    ),
}
_FILE, _KEYS = "storage.csv", ["dso", "storage"]
_COLUMNS = ["time", *_KEYS, "kind", "role", "p_mw", "energy_mwh"]
_COLUMNS += ["min_energy_mwh", "max_energy_mwh"]
_SERIES = ["p_mw", "energy_mwh", "low_mwh", "max_energy_mwh"]
_FACTS = {"kind": "first", "role": "first", "p_mw": "min", "floor_mwh": "min"}
_FACTS |= {"highest_mwh": "max", "first_due": "min"}


class StoreReport:
    """Reads storage.csv a few rows at a time. Only the DSOs that are `shown` get series."""

    def __init__(self, files: ResultFiles, timeline: Timeline, shown: Collection[str]) -> None:
        self._timeline, self._sums = timeline, dict[Any, Any]()
        self._totals = pd.DataFrame()
        self._listed = pd.DataFrame()
        with files.reading(_FILE):
            self._stores = _stores(files)
            for rows in _chunks(files):
                rows = _with_deadlines(rows, self._stores)
                self._add_series(rows[rows["dso"].isin(shown)])
                self._add_deadlines(rows)

    def series(self, dso: str) -> list[dict[str, Any]]:
        """For each role, the mean in each slot of the sums over a DSO's stores."""
        timeline, found = self._timeline, []
        intervals = np.bincount(np.arange(timeline.intervals) // timeline.size)
        for key, role in ROLES.items():
            if (sums := self._sums.get((dso, key))) is None:
                continue
            p_mw, energy_mwh, *bounds_mwh = sums.T / intervals
            own: dict[str, Any] = {"name": role.name, "energy": role.energy, "bounds": role.bounds}
            own |= {"p_mw": rounded(p_mw), "energy_mwh": rounded(role.sign * energy_mwh)}
            if np.isfinite(bounds_mwh).all():
                low, high = (rounded(role.sign * each) for each in bounds_mwh[:: role.sign])
                own |= {"low": low, "high": high}
            found.append(own)
        return found

    def verdict(self) -> str:
        """A sentence on the deadlines, if there are any."""
        if self._listed.empty:
            return ""
        missed, due = self._totals["missed"], self._totals["due"]

        def by_role(counts: pd.Series) -> str:
            roles = (key for key in ROLES if counts.get(key))
            return ", ".join(f"{ROLES[key].name.lower()}: {int(counts[key]):,}" for key in roles)

        if not missed.any():
            return f"The stores met every deadline ({by_role(due)})."
        charges, deadlines = counted(int(missed.sum()), "missed charge"), int(due.sum())
        return f"The stores had {charges} ({by_role(missed)}) in {counted(deadlines, 'deadline')}."

    def section(self) -> Html | None:
        """A row for each role, and a list of its deadlines."""
        if self._stores.empty:
            return None
        counts, rows, lists = self._stores["role"].value_counts(), [], []
        for key, role in ROLES.items():
            if key not in counts:
                continue
            due, missed, *energies_mwh = self._totals.loc[key].tolist()
            figures = [int(counts[key]), due, due - missed, missed, *np.round(energies_mwh, 4)]
            rows.append([role.name, role.deadline if due else "none in this run", *figures])
            lists += [self._deadlines(key, int(due), int(missed))] if due else []
        headers = ["kind", "a deadline is", "stores", "deadlines", "met", "missed charges"]
        headers += ["most missing (MWh)", "drawn from the grid (MWh)"]
        note = (
            "A missed charge is a deadline at which a store held less energy than was due. Stores "
            "and deadlines are those of one feeder of each DSO; energies are of all its copies."
        )
        return tag(
            "section",
            tag("h2", "Stores and their deadlines"),
            tag("p", note, class_="note"),
            table("Stores", headers, rows, id="stores"),
            *lists,
        )

    def _add_series(self, rows: pd.DataFrame) -> None:
        timeline = self._timeline
        for key, own in rows.groupby(["dso", "role"], sort=False):
            sums = self._sums.setdefault(key, np.zeros((timeline.slots, len(_SERIES))))
            np.add.at(sums, timeline.slot_of(own["time"]), own[_SERIES].to_numpy(float))

    def _add_deadlines(self, rows: pd.DataFrame) -> None:
        rows = rows.assign(drawn_mwh=rows["p_mw"] * self._timeline.step_minutes / 60)
        how = {"due": "sum", "missed": "sum", "missing_mwh": "max", "drawn_mwh": "sum"}
        totals = rows.groupby("role").agg(how)
        self._totals = pd.concat([self._totals, totals]).groupby(level=0).agg(how)
        if len(due := rows[rows["due"]]):
            listed = pd.concat([self._listed, due])
            listed = listed.sort_values("missed", ascending=False, kind="stable")
            self._listed = listed.groupby("role").head(MOST_DEADLINES)

    def _deadlines(self, key: str, due: int, missed: int) -> Html:
        role, step = ROLES[key], pd.Timedelta(minutes=self._timeline.step_minutes)
        rows = [
            [
                f"{row['time'] + step:%Y-%m-%d %H:%M}",
                row["dso"],
                row["storage"],
                "missed charge" if row["missed"] else "met",
                *(round(role.sign * row[each], 6) for each in ("min_energy_mwh", "energy_mwh")),
            ]
            for row in self._listed[self._listed["role"] == key].to_dict("records")
        ]
        headers = ["by (UTC)", "DSO", "store", "outcome", f"{role.due} (MWh)", f"{role.held} (MWh)"]
        more = f"These are {len(rows)}, with the missed ones first; {_FILE} has them all."
        return folded(
            f"{role.name}: {due - missed:,} of {counted(due, 'deadline')} met",
            tag("p", more, class_="note") if len(rows) < due else None,
            table(f"Deadlines: {role.name}", headers, rows, id=f"deadlines-{key}"),
            is_open=missed > 0,
        )


def _chunks(files: ResultFiles) -> Iterator[pd.DataFrame]:
    return filter(len, files.chunks(_FILE, _COLUMNS))


def _stores(files: ResultFiles) -> pd.DataFrame:
    """A row for each store: its role, the extremes of its least energy, and when some is due."""
    stores = pd.DataFrame()
    for rows in _chunks(files):
        least_mwh = rows["min_energy_mwh"]
        rows = rows.assign(floor_mwh=least_mwh.fillna(-np.inf), highest_mwh=least_mwh)
        rows["first_due"] = rows["time"].where(least_mwh > 0)
        facts = rows.astype({"kind": object, "role": object}).groupby(_KEYS).agg(_FACTS)
        stores = facts if stores.empty else pd.concat([stores, facts]).groupby(_KEYS).agg(_FACTS)
    if stores.empty:
        return stores
    # Where an earlier release recorded no role, a depot is storage that had a deadline and
    # never discharged.
    is_depot = (stores["highest_mwh"] > stores["floor_mwh"]) & (stores["p_mw"] >= 0)
    roles = stores["kind"].map({"vehicle": "vehicle", "heat_pump": "heat_pump"})
    roles = roles.astype(object).mask(stores["kind"] == "load", "shiftable_load")
    roles = roles.where(roles.notna(), np.where(is_depot, "depot", "storage"))
    return stores.assign(role=stores["role"].where(stores["role"].notna(), roles))


def _with_deadlines(rows: pd.DataFrame, stores: pd.DataFrame) -> pd.DataFrame:
    """With whether a deadline is `due` at the interval's end, and whether it is `missed`."""
    facts = stores[["role", "floor_mwh", "highest_mwh", "first_due"]]
    rows = rows.drop(columns="role").join(facts, on=_KEYS)
    least_mwh, is_vehicle = rows["min_energy_mwh"], rows["role"] == "vehicle"
    missed = is_missed(rows)
    is_always_due = rows["role"].isin(["heat_pump", "shiftable_load"])
    has_left = is_vehicle & (rows["time"] >= rows["first_due"])
    return rows.assign(
        due=missed | is_always_due | (least_mwh > rows["floor_mwh"].mask(is_vehicle, 0.0)),
        missed=missed,
        missing_mwh=(least_mwh - rows["energy_mwh"]).where(missed, 0.0),
        # A vehicle keeps in the books what it has left with.
        low_mwh=least_mwh.mask(has_left, rows["highest_mwh"]),
    )
