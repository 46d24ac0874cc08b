"""Open every file and build every model of a study once, before its first case runs."""

from __future__ import annotations

import json
from collections.abc import Iterable

from quickflex_core.errors import InputError
from quickflex_scenarios.run.identity import input_files
from quickflex_scenarios.run.notices import MOST_PRINTED_NAMES, Said, each_once, without_folders
from quickflex_scenarios.run.participants import open_dso, open_tso
from quickflex_scenarios.study.cases import Case, describe
from quickflex_scenarios.study.inputs import Inputs

# What decides whether a DSO's files fit, but not whether its model can be built.
_OUTLOOK = ("forecast", "revisions", "actual", "errors")
_OFFER = ("formulation", "region", "tol", "margin", "priced")


def check_cases(cases: Iterable[Case], inputs: Inputs, label: str) -> list[str]:
    """Raise InputError for the first case that `quickflex run` would refuse; else the notices."""
    seen: set[str] = set()
    notices: Said = []
    for case in cases:
        try:
            notices += _check(case, inputs, seen)
        except InputError as error:
            raise InputError(f"{label}{describe(case.labels, ', with ')}: {error}") from None
    return each_once(notices, MOST_PRINTED_NAMES)


def _check(case: Case, inputs: Inputs, seen: set[str]) -> Said:
    def is_new(step: str, tables: tuple[str, ...], but: tuple[str, ...] = ()) -> bool:
        settings = {
            key: value
            for key, value in case.identity.items()
            if key.startswith(tables)
            and not key.partition(".")[2].startswith((*but, "errors.seed"))
        }
        count = len(seen)
        seen.add(json.dumps([step, settings], sort_keys=True))
        return len(seen) > count

    scenario, notices = inputs.with_grids(case.scenario), []
    buses = tuple(f"dso[{number}].bus" for number in range(1, len(scenario.dso) + 1))
    if is_new("files", ("mode", "time.", "tso.", *buses)):
        tso = open_tso(scenario)
        notices += [("TSO", notice) for notice in tso.notices]
        if not scenario.scheme.sees_feeders and is_new("model", ("mode", "tso."), _OUTLOOK):
            tso.agent()
    for number, table in enumerate(scenario.dso, 1):
        own = f"dso[{number}]."
        files = is_new("files", ("time.", own), _OFFER)
        model = not case.is_yardstick and is_new("model", ("mode", own), (*_OUTLOOK, "region"))
        if files or model:
            dso = open_dso(scenario, table)
            notices += [(table.name, notice) for notice in dso.notices]
            if model:
                dso.agent()
    if case.is_yardstick and scenario.scheme.sees_feeders and scenario.time.look_ahead > 1:
        notices += [("", "the yardsticks do not plan storage ahead, so a case may beat `central`")]
    return without_folders(notices, input_files(case.scenario)) if notices else []
