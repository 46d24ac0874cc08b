"""What a set point really costs, against IPOPT and against what the price promised."""

import numpy as np
import pytest
import shapely
from support.regions import around

import quickflex_core as qf
from quickflex_core.base.modelling import pyo
from quickflex_core.formulations.feeder import build_feeder
from quickflex_core.geometry import polygon
from quickflex_core.offer.band import ErrorBand
from quickflex_core.offer.margin import MarginTracker
from quickflex_core.offer.options import Band
from quickflex_core.solver.compiled import CompiledModel
from quickflex_core.solver.ipopt import Ipopt

SIMBENCH = [f"1-MV-{kind}--0-no_sw" for kind in ("urban", "rural", "semiurb", "comm")]
BOX = {"min_p_mw": 0, "max_p_mw": 2.5, "min_q_mvar": -0.8, "max_q_mvar": 0.8}
TAP = {"id": "line:0", "kind": "tap_changer", "step_percent": 1.25, "cost_per_step": 5}
TAP |= {"min_position": -4, "max_position": 4}


def windy_feeder():
    wind = [{"id": f"sgen:wind{bus}", "bus": bus} | BOX for bus in (17, 32)]
    return qf.prepare_grid("case33bw", {"resources": [*wind, TAP], "vm_max_pu": 1.05})


def cheapest_by_ipopt(tracker):
    """A function of a set point: the cost alone is minimised, cold, with the exchange held."""
    grid, model = tracker.problem.grid, pyo.ConcreteModel()
    build_feeder(model, grid, tracker.formulation)
    model.objective = pyo.Objective(expr=model.cost_per_h)
    compiled = CompiledModel(model)
    ipopt, cost = Ipopt(compiled), compiled.evaluator([model.exact_cost_per_h])
    held = np.r_[compiled.variable_index(model.p_pcc), compiled.variable_index(model.q_pcc)]

    def cost_per_h(point):
        bounds = compiled.bounds(compiled.p0)
        bounds.lbx[held] = bounds.ubx[held] = point / grid.base_mva
        solution = ipopt.solve(compiled.p0, None, bounds, tol=1e-9, bound_relax_factor=0.0)
        assert solution.ok, solution.status
        return cost(solution.x, compiled.p0)[0]

    return cost_per_h


@pytest.mark.parametrize("name", ["five_bus", "ieee13", "ieee37", "ieee123", *SIMBENCH])
def test_the_set_points_are_as_cheap_as_ipopt_finds(name):
    grid = qf.prepare_grid(name, {"flexible": ["sgen:*"]} if name in SIMBENCH else None)
    tracker = qf.RegionTracker(grid, firm=True, priced=True)
    region = tracker.update()
    own = np.array([region.price.p_mw, region.price.q_mvar])

    at_own = tracker.disaggregate(*own).cost_per_h
    assert at_own == pytest.approx(region.price.cost_per_h, rel=1e-5, abs=3e-4)
    assert shapely.distance(shapely.points(own), polygon.to_shapes(region.pieces)).min() < 1e-4
    reference, shares = cheapest_by_ipopt(tracker), [0.002, 0.01, 0.03, 0.1, 0.3, 0.6, 0.95]
    inner = 0.98 * around(region.firm, len(shares)) + 0.02 * region.firm.mean(axis=0)
    for share, far in zip(shares, inner, strict=True):
        point = own + share * (far - own)
        assert tracker.disaggregate(*point).cost_per_h <= 1.01 * reference(point)


@pytest.mark.parametrize("wind", [1.0, 0.0])
def test_the_price_holds_the_cost_of_the_steps(wind):
    grid = windy_feeder()
    tracker = qf.RegionTracker(grid, firm=True, priced=True)
    region = tracker.update(qf.apply_values(grid, {"sgen:*.scale": wind, "load:*.scale": 0.6}))
    step_per_h, stepped = 4 * TAP["cost_per_step"], 0

    for layer in region.price.layers:
        for piece in layer.pieces[:3]:
            for point in around(piece, 4) if len(piece) > 1 else piece:
                real = tracker.disaggregate(*point)
                stepped += any(real.positions.values())
                assert real.cost_per_h < region.price.cost_at(*point) + 0.25 * step_per_h
    assert stepped > 3


def test_an_offer_with_a_margin_hardly_depends_on_the_intervals_before():
    grid = windy_feeder()
    base = qf.RegionTracker(grid, firm=True, priced=True)
    band = ErrorBand(grid, Band(load=0.05, generation=0.1))
    warm = MarginTracker(base, band)
    for k, wind in enumerate(np.linspace(0.4, 0.9, 6)):
        conditions = qf.apply_values(grid, {"sgen:*.scale": wind, "load:*.scale": 0.7 - wind / 3})
        pieces = warm.update(warm.cases(conditions)).pieces
        if k in (3, 5):
            cold = MarginTracker(base, band).update(warm.cases(conditions)).pieces
            assert polygon.union_area(cold) == pytest.approx(polygon.union_area(pieces), rel=0.005)
