"""From a study's choices to its cases: each different run once, with its yardsticks."""

from __future__ import annotations

import hashlib
import itertools
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from quickflex_core.base.combinations import Where, judge
from quickflex_core.errors import InputError
from quickflex_core.formulations import BUILT_IN, default_formulation, traits_of
from quickflex_core.offer.options import Band, OfferOptions
from quickflex_scenarios.output.study_cases import YARDSTICKS
from quickflex_scenarios.run.combinations import notices_of
from quickflex_scenarios.run.identity import resolved
from quickflex_scenarios.run.loading import load_scenario
from quickflex_scenarios.run.notices import MOST_PRINTED_NAMES, each_once
from quickflex_scenarios.run.schema import DsoTable, Scenario
from quickflex_scenarios.study.inputs import Inputs
from quickflex_scenarios.study.schema import Choices, Study, located

VERSION_KEY = "QuickFlex's version"
# The columns that every table has, whether they are chosen or are the scenario's.
OFFER_COLUMNS = ("formulation", "region", "tol")
# No yardstick depends on these keys of a [[dso]].
_OFFER_KEYS = tuple(key for key in OfferOptions.model_fields if key != "copies")
# The scenario keys that a named choice sets.
_SET_BY = {
    **{name: rf"dso\..+\.{name}" for name in OFFER_COLUMNS},
    "margin": r"dso\..+\.margin(\.load|\.generation)?",
    "error": r"dso\..+\.errors(\.load|\.generation)?",
    "seed": r".+\.errors\.seed",
    "day": r"time\.start",
}


@dataclass
class Case:
    """One run. `labels` are its choices; None where a choice makes no difference to it."""

    name: str
    scenario: Scenario
    identity: dict[str, Any]
    labels: dict[str, Any]
    yardsticks: dict[str, str] = field(default_factory=dict)  # their names, by mode

    @property
    def is_yardstick(self) -> bool:
        """Whether it is only there for others to be judged by."""
        return self.scenario.mode in YARDSTICKS


def plan_cases(study: Study, inputs: Inputs) -> tuple[list[Case], list[str]]:
    """The cases in the table's order, and notices of the combinations that are none."""
    _check_keys(study)
    try:
        base = load_scenario(study.scenario, study.set)
    except InputError as error:
        raise InputError(f"{study.label}: {error}") from None
    _check_scenario(base, study.label)
    cases: dict[str, Case] = {}
    impossible, combinations = 0, list(itertools.product(*study.axes.values()))
    for values in combinations:
        chosen = dict(zip(study.axes, values, strict=True))
        labels = {name: _label(value) for name, value in chosen.items()}
        if chosen.get("region") == "hull" and labels.get("margin"):
            impossible += 1
            continue
        try:
            found = {key: located(key, value, study.folder) for key, value in chosen.items()}
            scenario = _chosen(base, found, inputs)
            _check_scenario(scenario, "the scenario")
            case = _add(cases, scenario, labels, inputs)
            for mode in _yardstick_modes(study):
                case.yardsticks[mode] = _add(cases, _yardstick(scenario, mode), labels, inputs).name
        except InputError as error:
            raise InputError(f"{study.label}{describe(labels, ', with ')}: {error}") from None
    if not cases:
        raise InputError(f'{study.label}: a margin shrinks the firm region; choose region = "firm"')
    coordinated = [case for case in cases.values() if not case.is_yardstick]
    # A key that only a yardstick uses, or only a yardstick drops, needs no word.
    idle = notices_of([base, *(case.scenario for case in cases.values())], Where.STUDY)
    notices = each_once(idle, MOST_PRINTED_NAMES)
    if impossible:
        notices.append(f"{impossible} combinations are left out: a hull takes no margin")
    if same := len(combinations) - impossible - len(coordinated):
        notices.append(
            f"{same} of the {len(combinations)} combinations are the same as another, and have no "
            "row of their own (a seed does nothing without an error, and a convex formulation's "
            "firm region is its hull)"
        )
    if base.time.deadline_seconds is not None:
        notices.append("with deadline_seconds, the results depend on the machines' speed")
    return [*coordinated, *(c for c in cases.values() if c.is_yardstick)], notices


def describe(labels: Mapping[str, Any], lead: str = "") -> str:
    """Choices in words."""
    text = ", ".join(f"{name} = {value}" for name, value in labels.items() if value is not None)
    return f"{lead}{text}" if text else ""


def _check_keys(study: Study) -> None:
    # A `day` keeps the time of day that is set.
    keys = [*study.axes, *(key for key in study.set if key != "time.start")]
    for name, key in itertools.product(study.axes, keys):
        if name in _SET_BY and re.fullmatch(_SET_BY[name], key):
            raise InputError(f"{study.label}: the choice {name} and {key} set the same key")


def _check_scenario(scenario: Scenario, label: str) -> None:
    try:
        judge({"mode"}, scenario.mode in YARDSTICKS and Where.YARDSTICK)
        notices_of([scenario], Where.STUDY)  # for the refusals
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _chosen(base: Scenario, chosen: Mapping[str, Any], inputs: Inputs) -> Scenario:
    """The scenario for one combination, spelt so that runs that are the same look the same."""
    keyed = {key: value for key, value in chosen.items() if key not in Choices.model_fields}
    # TOML has no null, so among tariffs to choose from, the empty one stands for the nodal price.
    keyed |= {key: None for key in keyed if key.endswith(".tariff_per_mwh") and keyed[key] == []}
    scenario = load_scenario(base, keyed) if keyed else base
    changes: dict[str, Any] = {"tso.errors": _errors(scenario.tso.errors, None, chosen)}
    if "day" in chosen:
        changes["time.start"] = datetime.combine(chosen["day"], scenario.time.start.timetz())
    dsos = [
        {key: getattr(dso, key) for key in dso.model_fields_set}
        | _offer(dso, chosen, inputs)
        | dict(scenario.scheme.fixed_keys)
        | {"errors": _errors(dso.errors, chosen.get("error"), chosen)}
        for dso in scenario.dso
    ]
    return load_scenario(scenario, changes | {"dso": dsos})


def _offer(dso: DsoTable, chosen: Mapping[str, Any], inputs: Inputs) -> dict[str, Any]:
    formulation = chosen.get("formulation", dso.formulation) or "exact"
    if formulation.lower() in (*BUILT_IN, "exact"):
        formulation = formulation.lower()
    if formulation == "exact":
        formulation = default_formulation(inputs.grid(dso))
    margin = _band(dso.margin, chosen.get("margin"))
    region = chosen.get("region", None if margin and "margin" in chosen else dso.region)
    region = region or ("firm" if traits_of(formulation).exact or margin else "hull")
    if traits_of(formulation).convex and not margin:
        region = "hull"
    tol = chosen.get("tol", dso.tol)
    return {"formulation": formulation, "region": region, "tol": tol, "margin": margin}


def _band(own: Band | None, chosen: Band | None) -> dict[str, Any] | None:
    """A table's band with the chosen widths; None if it has no width."""
    values = dict(own or {})
    if chosen is not None:
        values |= {"load": chosen.load, "generation": chosen.generation}
        values |= chosen.model_dump(exclude_unset=True)
    return values if Band.model_construct(**values).has_width else None


def _errors(own: Band | None, band: Band | None, chosen: Mapping[str, Any]) -> Any:
    errors = _band(own, band)
    return errors and errors | {key: chosen[key] for key in chosen.keys() & {"seed"}}


def _yardstick_modes(study: Study) -> tuple[str, ...]:
    if study.yardsticks == "all":
        return tuple(YARDSTICKS)
    return ("uncoordinated", "central") if study.yardsticks else ()


def _yardstick(scenario: Scenario, mode: str) -> Scenario:
    return load_scenario(scenario, {"mode": mode} | {f"dso.*.{key}": None for key in _OFFER_KEYS})


def _add(
    cases: dict[str, Case], scenario: Scenario, labels: Mapping[str, Any], inputs: Inputs
) -> Case:
    """The case for a scenario; a new one unless the same run is there already."""
    labels = dict.fromkeys(OFFER_COLUMNS) | dict(labels)
    labels |= {"mode": scenario.mode} if "mode" in labels else {}
    if scenario.mode not in YARDSTICKS:
        labels |= {key: _shared(getattr(dso, key) for dso in scenario.dso) for key in OFFER_COLUMNS}
        own_scheme = scenario.mode.partition(":")[2]
        title = f"{own_scheme}-{labels['formulation']}-{labels['region']}"
    else:
        labels |= {key: None for key in labels if key.rpartition(".")[2] in _OFFER_KEYS}
        title = scenario.mode
    if "seed" in labels and not any(table.errors for table in (scenario.tso, *scenario.dso)):
        labels["seed"] = None
    identity = inputs.identity(scenario) | {VERSION_KEY: metadata.version("quickflex")}
    code = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:12]
    name = f"{re.sub('[^a-z0-9]+', '-', title.lower()).strip('-')[:40]}-{code}"
    case = cases.setdefault(name, Case(name, scenario, identity, labels))
    case.labels = {key: v if v == labels[key] else None for key, v in case.labels.items()}
    return case


def _shared(values: Iterable[Any]) -> Any:
    """The DSOs' one value, or their different ones as text."""
    distinct = list(dict.fromkeys(values))
    return distinct[0] if len(distinct) == 1 else "+".join(map(str, distinct))


def _label(value: Any) -> Any:
    """A choice as one cell of the table."""
    if isinstance(value, Band):
        if value.load == value.generation and not (value.certain or value.cop or value.voltage):
            return value.load
        value = value.model_dump(exclude_defaults=True)
    value = str(value) if isinstance(value, Path) else resolved(value)
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        return value
    return json.dumps(value, ensure_ascii=False)
