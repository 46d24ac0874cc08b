"""A forecast's `cost_per_mwh`, against pandapower's OPF and against grids that have it built in."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import quickflex_core as qf
from quickflex_core.dispatch import CentralOpf, Feeder
from quickflex_core.forecast.reading import apply_values
from quickflex_core.grid.conditions import key_of
from quickflex_core.solver.compiled import CompiledModel

UNITS = [
    {"id": "sgen:pv", "bus": 2, "max_p_mw": 0.4, "rating_mva": 0.5},
    {"id": "sgen:engine", "bus": 3, "max_p_mw": 0.5, "rating_mva": 0.6, "cost_per_mw2h": 8},
]


def feeder(**costs):
    rows = [{"id": f"sgen:{name}", "cost_per_mwh": cost} for name, cost in costs.items()]
    return qf.prepare_grid("five_bus", {"resources": UNITS + rows})


def forbid_compiling(monkeypatch):
    monkeypatch.setattr(CompiledModel, "__init__", lambda *_: pytest.fail("compiled again"))


def case9():
    net = pn.case9()
    net.ext_grid["controllable"] = True  # which frees its voltage
    return net


def case9_with_a_piecewise_cost():
    net = case9()
    net.poly_cost = net.poly_cost[(net.poly_cost.et != "gen") | (net.poly_cost.element != 1)]
    pp.create_pwl_cost(net, 1, "gen", [[10, 100, 15], [100, 270, 45]])
    return net


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_the_tso_follows_its_generators_costs_as_pandapowers_opf_does(formulation, monkeypatch):
    grid = qf.prepare_grid(case9_with_a_piecewise_cost(), role="transmission")
    tso = qf.Dispatcher(grid, formulation)
    own = tso.solve().cost_per_h
    forbid_compiling(monkeypatch)
    for first, second in ((40.0, 22.0), (-5.0, 60.0)):
        net = case9()
        costs = net.poly_cost
        costs.loc[(costs.et == "gen") & (costs.element == 0), "cp1_eur_per_mw"] = first
        is_second = (costs.et == "gen") & (costs.element == 1)
        costs.loc[is_second, ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]] = 0.0, second, 0.0
        pp.rundcopp(net) if formulation == "dc" else pp.runopp(net, numba=False)
        values = {"gen:0.cost_per_mwh": first, "gen:1.cost_per_mwh": second}
        dispatch = tso.solve(conditions=apply_values(grid, values))
        assert dispatch.cost_per_h == pytest.approx(net.res_cost, rel=1e-3)
    assert tso.solve().cost_per_h == pytest.approx(own)


def test_a_redispatch_pays_the_actual_cost():
    grid = qf.prepare_grid("case9", role="transmission")
    tso, dearer = qf.Dispatcher(grid, "dc"), apply_values(grid, {"gen:0.cost_per_mwh": 30})
    after = tso.redispatch(tso.solve(), {}, dearer)
    assert after.dispatch.cost_per_h == pytest.approx(tso.solve(conditions=dearer).cost_per_h)


def test_a_dso_prices_and_shares_as_if_its_table_held_the_cost(monkeypatch):
    cases = [{"pv": 70.0, "engine": 20.0}, {"engine": -15.0}, {"pv": 5.0, "engine": 900.0}]
    built_in = [qf.RegionTracker(feeder(**costs), priced=True) for costs in cases]
    tracker = qf.RegionTracker(feeder(), priced=True)
    forbid_compiling(monkeypatch)
    for costs, reference in zip(cases, built_in, strict=True):
        values = {f"sgen:{name}.cost_per_mwh": cost for name, cost in costs.items()}
        region, expected = tracker.update(apply_values(tracker.grid, values)), reference.update()
        assert region.status == "ok"
        for point in (expected.vertices[::3] + expected.vertices.mean(axis=0)) / 2:
            cost_per_h = reference.disaggregate(*point).cost_per_h
            assert tracker.disaggregate(*point).cost_per_h == pytest.approx(cost_per_h, abs=1e-2)
            priced = expected.price.cost_at(*point)
            assert region.price.cost_at(*point) == pytest.approx(priced, rel=0.02, abs=0.2)


def test_the_central_opf_runs_an_engine_only_while_it_is_cheaper_than_the_grid():
    grid, dso = qf.prepare_grid("case9", role="transmission"), feeder()
    opf = CentralOpf(grid, {"d": Feeder(grid=dso, bus=4)}, formulation="dc")
    for cost, p_mw in ((5, 0.5), (50, 0.0)):
        dispatch = opf.solve(None, {"d": apply_values(dso, {"sgen:engine.cost_per_mwh": cost})})
        assert dispatch.resources["d"]["sgen:engine"][0] == pytest.approx(p_mw, abs=1e-4)


def test_a_revision_keeps_the_costs_that_it_does_not_name():
    grid = feeder()
    first = apply_values(grid, {"sgen:pv.cost_per_mwh": 7, "sgen:*.scale": 0.5})
    second = apply_values(grid, {"sgen:engine.cost_per_mwh": 0}, first)
    rows = [grid.elements.row_of[name] for name in ("sgen:pv", "sgen:engine")]
    assert second.cost_per_mwh[rows].tolist() == [7, 0]
    assert np.isnan(np.delete(second.cost_per_mwh, rows)).all()
    assert key_of(first) != key_of(second)
