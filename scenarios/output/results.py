"""A result folder as DataFrames. docs/results.md describes the files."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quickflex_core.errors import InputError
from quickflex_scenarios.output.result_files import ResultFiles, offered_pieces

_REGION_COLUMNS = ("time", "dso", "status", "formulation", "area", "area_bound", "seconds")


def load_results(folder: str | Path) -> RunResults | StudyResults:
    """The results of a run, a service or a study. Each table is read when it is first used."""
    files = ResultFiles(Path(folder))
    return StudyResults(files) if files.is_study else RunResults(files)


def _table(file: str, about: str) -> cached_property[pd.DataFrame]:
    table = cached_property(lambda results: results._files.table(file))
    table.__doc__ = about
    return table


class RunResults:
    """A run's tables. `time` is in UTC, and names are text, as they were given."""

    intervals = _table("intervals.csv", "A row for each interval and DSO.")
    system = _table("system.csv", "A row for each interval.")
    generators = _table("generators.csv", "A row for each interval and transmission generator.")
    storage = _table("storage.csv", "A row for each interval and flexible storage unit.")
    positions = _table("positions.csv", "A row for each interval and control, of one feeder.")
    phases = _table("phases.csv", "A row for each interval and phase of an OpenDSS feeder.")
    infeeds = _table("infeeds.csv", "A row for each interval and infeed of a DSO that has several.")
    events = _table("events.csv", "A row for each violation, fallback, late region or failure.")

    def __init__(self, files: ResultFiles) -> None:
        self._files = files
        self.summary: dict[str, Any] = files.summary

    def __repr__(self) -> str:
        tables = "intervals, system, generators, storage, positions, phases, infeeds, events"
        return f"<results in {self._files.path}: summary, {tables}, regions, setpoints>"

    @cached_property
    def regions(self) -> pd.DataFrame:
        """A row for each region, with `vertices` and `firm` as arrays of [p, q].

        `pieces` is a list of such arrays. Without a firm region, it and `firm` are None.
        """

        def rows(region: dict[str, Any]) -> Iterator[list[Any]]:
            polygons = (region["vertices"], region.get("firm"))
            arrays = [None if each is None else np.reshape(each, (-1, 2)) for each in polygons]
            pieces = offered_pieces(region) if "firm" in region else None
            yield [*map(region.get, _REGION_COLUMNS), *arrays, pieces]

        return self._files.lines_table(
            "regions.jsonl", [*_REGION_COLUMNS, "vertices", "firm", "pieces"], rows
        )

    @cached_property
    def setpoints(self) -> pd.DataFrame:
        """A row for each interval and resource, of one feeder."""

        def rows(details: dict[str, Any]) -> Iterator[list[Any]]:
            for resource, (p_mw, q_mvar) in details["setpoints"].items():
                yield [details["time"], details["dso"], resource, p_mw, q_mvar]

        columns = ["time", "dso", "resource", "p_mw", "q_mvar"]
        return self._files.lines_table("details.jsonl", columns, rows)


class StudyResults:
    """A study's table, and the way to each of its runs."""

    table = _table("study.csv", "A row for each case.")

    def __init__(self, files: ResultFiles) -> None:
        self._files = files
        self.summary: dict[str, Any] = files.summary

    def __repr__(self) -> str:
        return f"<study in {self._files.path}: summary, table, case(name)>"

    def case(self, name: str) -> RunResults:
        """The run behind a row of the table, by its `case`."""
        if name not in set(self.table["case"]):
            raise InputError(f"{self._files.path}: has no case {name!r}; see the table's `case`")
        return RunResults(self._files.case(name))
