"""A scenario's settings, held against the table of what combines."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from quickflex_core.base.combinations import Where, given_keys, judge
from quickflex_core.formulations import traits_of
from quickflex_scenarios.run.notices import Said
from quickflex_scenarios.run.schema import Scenario


def notices_of(scenarios: Iterable[Scenario], command: Where | None = None) -> Said:
    """Raise what the table refuses. A key gets a notice if it works in none of the scenarios."""
    found: dict[tuple[str, str], str] = {}
    for scenario in scenarios:
        for party, given, notices in _judged(scenario, command):
            for key in sorted(given):
                found[party, key] = notices.get(key, "") and found.get((party, key), notices[key])
    return [(party, notice) for (party, _), notice in found.items() if notice]


def _judged(
    scenario: Scenario, command: Where | None
) -> Iterator[tuple[str, set[str], dict[str, str]]]:
    scheme, is_dc = scenario.scheme, scenario.tso.formulation == "dc"
    is_plain = scheme.offers_region and scheme.follows_setpoint and scheme.max_rounds == 1
    needs_a_run = not is_plain or scheme.needs_tariff or scheme.sees_feeders
    plans_ahead = scheme.plans_storage and scenario.time.look_ahead > 1
    shared = (
        command,
        needs_a_run and (Where.SERVICE_OF_A_RUN if command == Where.SERVICE else Where.NEEDS_A_RUN),
        not scheme.offers_region and Where.NO_REGION,
        not (scheme.offers_region or plans_ahead) and Where.NO_SEARCH,
        not scheme.plans_storage and Where.NO_PLAN,
        not scheme.needs_tariff and Where.NO_TARIFF,
        all(dso.connect for dso in scenario.dso) and Where.ALL_CONNECTED,
    )
    given = given_keys(scenario) | given_keys(scenario.time)
    yield "", given, judge(given, *shared, mode=scenario.mode)
    given = given_keys(scenario.tso)
    yield "TSO", given, judge(given, *shared, Where.TSO, is_dc and Where.DC, mode=scenario.mode)
    for dso in scenario.dso:
        given, fixed = given_keys(dso), scheme.fixed_keys
        replaced = {key for key in given & fixed.keys() if getattr(dso, key) != fixed[key]}
        if command == Where.STUDY:  # which writes the fixed keys into its cases
            given -= fixed.keys() - replaced
        model = dso.max_unbalance_percent and fixed.get("formulation", dso.formulation)
        own = (
            is_dc and Where.UNDER_DC,
            dso.voltage == "follows" and Where.FOLLOWS,
            bool(model and not traits_of(model).three_phase) and Where.BALANCED_MODEL,
        )
        notices = {key: text for key, text in judge(given, Where.FIXED).items() if key in replaced}
        yield dso.name, given, notices | judge(given, *shared, *own)
