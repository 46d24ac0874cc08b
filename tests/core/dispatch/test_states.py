"""States of one OPF: their outages, ratings and weights, and the model that they share."""

from dataclasses import fields, replace
from unittest.mock import patch

import numpy as np
import pytest
from support.transmission import CITY, battery, plant_and_city, with_load

from quickflex_core import Dispatcher, prepare_grid
from quickflex_core.dispatch import GroupOffer, Offer
from quickflex_core.dispatch.capacity import capacity_for
from quickflex_core.dispatch.offer_opf import OfferOpf
from quickflex_core.dispatch.state import State
from quickflex_core.dispatch.transmission import Transmission
from quickflex_core.errors import InputError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.solver import tape
from quickflex_core.solver.compiled import CompiledModel


def solved(grid, formulation, switchable, offers, states):
    transmission, buses = Transmission(grid, formulation, switchable), CITY if offers else {}
    opf = OfferOpf(transmission, buses, capacity_for(offers, len(states), None), 60, None)
    return opf.solve(offers, states, None)


def with_branches(grid, rows, **changes):
    data = replace(grid.branches, **changes)
    columns = {each.name: getattr(data, each.name) for each in fields(data)}
    columns = {name: np.asarray(column)[rows] for name, column in columns.items()}
    return replace(grid, branches=replace(data, **columns | {"ids": tuple(columns["ids"])}))


@pytest.mark.parametrize("formulation", ["ac", "dc"])
@pytest.mark.parametrize("has_dso", [False, True], ids=["IPOPT", "Newton"])
def test_each_state_is_the_grid_without_its_outage_and_with_its_ratings(formulation, has_dso):
    grid = prepare_grid("case9", role="transmission")
    every = np.arange(len(grid.branches))
    # An open branch must lose its shunts and its limit on the angle too.
    angle_rad = np.where(every == 2, 0.1, np.inf)
    grid = with_branches(
        grid, every, g_to_pu=0.01, angle_min_rad=-angle_rad, angle_max_rad=angle_rad
    )
    cases = [((), {}), ((2,), {}), ((), {7: 0.18}), ((4,), {1: 0.15})]
    states = [State(Conditions.of(grid), *case) for case in cases]
    offers = {"dso": [Offer.fixed(5.0, 1.0)] * len(states)} if has_dso else {}
    results = solved(grid, formulation, [1, 2, 4, 7], offers, states)

    for (outage, ratings), result in zip(cases, results, strict=True):
        factor, closed = np.array([ratings.get(k, 1.0) for k in every]), np.delete(every, outage)
        limits = {x: getattr(grid.branches, x) * factor for x in ("limit_from_pu", "limit_to_pu")}
        alone = with_branches(grid, closed, **limits)
        expected = Dispatcher(alone, formulation, CITY if has_dso else {}).solve(
            {name: each[0] for name, each in offers.items()}
        )
        assert result.status == expected.status == "ok"
        assert result.cost_per_h == pytest.approx(expected.cost_per_h, rel=1e-6)
        assert result.va_rad == pytest.approx(expected.va_rad, abs=1e-4)
        assert result.price_per_mwh == pytest.approx(expected.price_per_mwh, rel=1e-3)
        assert result.loading[closed] == pytest.approx(expected.loading, abs=1e-3)
        assert not result.loading[list(outage)].any()
    assert results[2].loading[7] == pytest.approx(1, abs=1e-5)


def test_a_branch_without_a_status_is_not_left_closed_in_silence():
    grid = plant_and_city()
    with pytest.raises(InputError, match="line:0 is not switchable"):
        solved(grid, "dc", [], {}, [State(Conditions.of(grid), outage=[0])])


@pytest.mark.parametrize(("weight", "stored_mw"), [(0.45, 0.0), (0.55, 5 / 0.9)])
def test_a_state_s_cost_counts_by_its_weight(weight, stored_mw):
    # A MWh bought at 20 comes back as 0.81 that save 50 each: that pays from a weight of 0.494.
    grid = plant_and_city()
    states = [State(with_load(grid, 60)), State(with_load(grid, 150), weight=weight)]
    first, second = solved(grid, "dc", [], {"dso": [battery()] * 2}, states)
    assert first.exchanges["dso"].storage_mw == pytest.approx(stored_mw, abs=1e-3)
    assert second.exchanges["dso"].price_per_mwh == pytest.approx(50, abs=1e-3)


@pytest.mark.parametrize("groups", [0, 1], ids=["Newton", "IPOPT"])
def test_a_look_ahead_of_96_compiles_two_steps_once(groups):
    group = GroupOffer(p_mw=[-1.0, 1.0], halfplanes=[[1, -1, 0]], cost_lines=[[0.0, 0.0]])
    offers = {"dso": battery(groups=[group] * groups)}
    tso = Dispatcher(plant_and_city(ramp_mw_per_min=5), "ac", CITY, step_minutes=60)
    day = [with_load(tso.grid, load_mw) for load_mw in (60, 150) * 48]
    with (
        patch.object(
            CompiledModel, "__init__", autospec=True, side_effect=CompiledModel.__init__
        ) as compiled,
        patch.object(tape, "record", side_effect=tape.record) as recorded,
    ):
        for steps in (96, 96, 90):
            dispatch = tso.solve(offers, day[:steps])
            planned = [step.exchanges["dso"].storage_mw for step in (dispatch, *dispatch.plan)]
            assert planned == pytest.approx([5 / 0.9, -5 * 0.9] * (steps // 2), abs=1e-3)
            more = {"dso": (dispatch.exchanges["dso"].p_mw + 1, dispatch.exchanges["dso"].q_mvar)}
            assert tso.redispatch(dispatch, more).cost_per_h == pytest.approx(20, abs=0.01)
    assert (compiled.call_count, recorded.call_count) == (2, 2)
