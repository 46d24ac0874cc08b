"""Regions with tap changers, switched shunts and on/off units, against pandapower's power flow."""

import copy
import itertools
import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
import shapely
from support.pieces import REACH, points_of, reactive_range_mvar, replay, union_of, worst_miss
from support.reference import reference_net
from support.regions import scaled
from support.stepped import (
    AREAS,
    add_generator,
    reached_by_sweep,
    stepped_net,
    substation,
    tabled,
    three_windings,
)

from quickflex_core import Conditions, RegionTracker, prepare_grid, to_pandapower
from quickflex_core.geometry import polygon

EVERY = {"controls": ["*"]}


def tracked(net, options=EVERY, formulation=None, **more):
    tracker = RegionTracker(prepare_grid(copy.deepcopy(net), options), formulation, **more)
    return tracker, tracker.update()


def standing(tracker, **positions):
    named = {name.replace("_", ":"): at for name, at in positions.items()}
    return replace(Conditions.of(tracker.grid), positions=named)


@pytest.mark.parametrize("name", [*AREAS, "simbench_mv_rural_taps"])
def test_the_hull_and_the_pieces_are_the_references_and_can_be_delivered(request, name):
    if name in AREAS:
        net, (hull_area, union_area) = stepped_net(name), AREAS[name]
    else:
        path = request.getfixturevalue("data_dir") / "stepped" / f"{name}.json"
        known = json.loads(path.with_suffix(".region.json").read_text())
        net, hull_area, union_area = pp.from_json(path), known["hull_area"], known["union_area"]
    tracker, region = tracked(net, firm=True)

    assert region.status == "ok"
    assert 0.997 < region.area / hull_area < 1.003
    assert 0.95 < union_of(region.pieces).area / union_area < 1
    assert worst_miss(tracker, region, net, 48, every=8) < 1
    assert np.array_equal(region.firm, max(region.pieces, key=polygon.area))


def test_islands_stay_apart_and_the_message_says_why():
    _, region = tracked(stepped_net("baran33_islands"), firm=True)

    assert len(region.pieces) == len(shapely.get_parts(union_of(region.pieces))) == 4
    assert "60% of the hull's area: the controls' steps are larger" in region.message


KINDS = {
    "high side": (substation, {}),
    "low side": (substation, {"tap_side": "lv"}),
    "off neutral, counting down": (substation, {"tap_pos": 2, "tap_step_percent": -2.0}),
    "with an angle": (substation, {"tap_step_degree": 40.0}),
    "parallel": (substation, {"copies": 2}),
    "tabled": (tabled, {}),
    "three windings": (three_windings, {}),
    "middle winding": (three_windings, {"tap_side": "mv"}),
    "star point": (three_windings, {"tap_at_star_point": True, "tap_step_degree": 0.0}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_tap_position_means_what_it_means_in_pandapower(kind):
    build, tap = KINDS[kind]
    net = build(**tap)
    tracker, region = tracked(net, firm=True)

    assert worst_miss(tracker, region, net, 12, every=3) < 1
    assert all(len(set(each.values())) == 1 for each in region.positions)
    swept = reached_by_sweep(net, "trafo3w" if len(net.trafo3w) else "trafo", steps=3)
    outside = shapely.distance(polygon.to_shape(region.vertices), shapely.points(swept))
    assert outside.max() < 2e-3 * region.area**0.5
    assert region.area > 1.05 * tracked(build(**tap), {})[1].area


def test_a_tap_that_pandapower_gives_no_effect_is_named():
    grid = prepare_grid(three_windings(tap_at_star_point=True), EVERY)
    assert any("positions of trafo3w:0 change nothing" in text for text in grid.notices)


def test_an_on_off_unit_is_off_or_within_its_limits():
    net = substation()
    net.sgen["max_p_mw"] = 1.0
    add_generator(net, 1, 3.0, 0.0, min_p_mw=3.0)
    tracker, region = tracked(net, {"resources": [{"id": "sgen:1", "on_off": True}]}, firm=True)

    assert {each["sgen:1"] for each in region.positions} == {0, 1}
    assert worst_miss(tracker, region, net, 24, every=2) < 1
    # Off it imports 3 to 4 MW, and on 0 to 1 MW. Nothing lies between.
    assert len(shapely.get_parts(union_of(region.pieces))) == 2
    assert tracker.disaggregate(2.0, 0.0).shortfall_mva > 0.8


def test_the_hull_of_several_units_is_that_of_all_their_combinations():
    """A solve with the positions free misses the units that gain only through their losses."""
    units = [
        {"kind": "generator", "bus": bus, "min_p_mw": 0.1 + 0.03 * k, "max_p_mw": 0.25 + 0.05 * k}
        | {"min_q_mvar": -0.05, "max_q_mvar": 0.05}
        for k, bus in enumerate([5, 17, 24])
    ]

    def vertices(rows):
        return tracked("case33bw", {"resources": rows, "vm_min_pu": 0.9})[1].vertices

    fixed = [vertices(list(on)) for n in range(4) for on in itertools.combinations(units, n)]
    area = polygon.area(vertices([unit | {"on_off": True} for unit in units]))
    assert area == pytest.approx(polygon.to_shape(np.concatenate(fixed)).area, rel=1.5e-3)


def test_a_grid_with_nothing_but_steps_offers_its_points():
    net = stepped_net("baran33_islands")
    net.sgen = net.sgen[:0]
    _, region = tracked(net, firm=True)

    expected = [replay(net, {}, {"shunt:0": step}) for step in range(4)]
    assert [len(piece) for piece in region.pieces] == [1] * 4
    offered = sorted(np.concatenate(region.pieces).tolist(), key=lambda point: -point[1])
    assert offered == pytest.approx(np.array(expected), abs=1e-6)


def test_a_disaggregation_finds_the_one_set_of_positions_that_reaches_a_point():
    net = reference_net("cigre_mv")
    steps = {"tap_side": "hv", "tap_min": -9, "tap_max": 9, "tap_neutral": 0, "tap_pos": 0}
    net.trafo = net.trafo.assign(**steps, tap_step_percent=1.5, tap_changer_type="Ratio")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.switch["closed"] = 0.96, 1.03, True
    pp.create_shunt(net, 5, -0.5, step=0, max_step=4)
    tracker, region = tracked(net, firm=True)

    assert worst_miss(tracker, region, net, 60, every=12) < 1


def test_many_curves_keep_their_whole_range_within_the_most_pieces():
    banks = [
        {"kind": "capacitor", "bus": bus, "step_mvar": 0.15 * size, "max_position": 2}
        for size, bus in enumerate([5, 17, 24, 32, 9], 1)
    ]
    options = {"generators": 1, "generator_share": 0.5, "vm_min_pu": 0.93, "resources": banks}
    tracker = RegionTracker(prepare_grid("case33bw", options), firm=True)
    region = tracker.update(scaled(tracker.grid, 0.5, 0.0))

    assert len(region.pieces) == 64
    assert reactive_range_mvar(region.pieces) > 0.98 * np.ptp(region.vertices[:, 1])
    allowed_mva = REACH * polygon.diameter(region.vertices)
    for point, _ in points_of(region.pieces, 40):
        assert tracker.disaggregate(*point).shortfall_mva < allowed_mva


def test_a_table_gives_steps_to_a_feeder_whose_file_has_none():
    rows = [
        {"id": "line:1", "step_percent": 1.25, "min_position": -4, "max_position": 4},
        {"kind": "capacitor", "bus": 30, "step_mvar": 0.3, "max_position": 2},
        {"kind": "reactor", "bus": 6, "step_mvar": 0.5},
    ]
    options = {"generators": 2, "vm_min_pu": 0.93, "vm_max_pu": 1.05}
    tracker, region = tracked("case33bw", options | {"resources": rows}, firm=True)

    assert worst_miss(tracker, region, to_pandapower(tracker.grid, dispatched=True), 24, 6) < 1
    assert region.area > 1.3 * tracked("case33bw", options)[1].area


@pytest.mark.parametrize("formulation", ["ac", "distflow", "soc", "lindistflow"])
def test_each_formulation_gets_the_hull_of_its_regions_at_fixed_taps(formulation):
    _, region = tracked(substation(), formulation=formulation)

    fixed = [tracked(substation(tap_pos=k), {}, formulation)[1].vertices for k in range(-3, 4)]
    assert region.area == pytest.approx(polygon.to_shape(np.concatenate(fixed)).area, rel=2e-3)


def test_a_tap_stays_unless_a_limit_needs_it_or_moving_pays():
    tracker, region = tracked(substation(), firm=True)
    for start in (-1, 0, 1):
        stays = tracker.disaggregate(0.0, 1.0, standing(tracker, trafo_0=start))
        assert stays.positions == {"trafo:0": start}
    # With the generator off, the far bus is too low unless the tap goes down. One step will do.
    net = substation()
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[2] < 0.955
    needed = tracker.disaggregate(*replay(net, {}, {"trafo:0": -1}))
    assert needed.positions == {"trafo:0": -1}
    assert needed.shortfall_mva < 1e-4 * region.area**0.5


def test_a_step_costs_what_the_table_says():
    free, dear = (
        tracked(substation(), {"resources": [{"id": "trafo:0", "cost_per_step": cost}]})[0]
        for cost in (0.0, 5.0)
    )
    one, other = (each.disaggregate(4.2, 4.0) for each in (free, dear))

    assert other.positions["trafo:0"] < 0
    steps_per_h = abs(other.positions["trafo:0"]) * 4
    assert other.cost_per_h - one.cost_per_h == pytest.approx(5.0 * steps_per_h, abs=1.0)


def test_the_limit_on_steps_holds_around_the_present_position():
    row = {"id": "trafo:0", "max_steps_per_interval": 1}
    tracker, region = tracked(substation(), {"resources": [row]}, firm=True)
    assert {each["trafo:0"] for each in region.positions} <= {-1, 0, 1}

    moved = tracker.update(standing(tracker, trafo_0=-2))
    assert {each["trafo:0"] for each in moved.positions} <= {-3, -2, -1}
    fixed = [tracked(substation(tap_pos=k), {})[1].vertices for k in (-3, -2, -1)]
    assert moved.area == pytest.approx(polygon.to_shape(np.concatenate(fixed)).area, rel=2e-3)
    assert worst_miss(tracker, moved, substation(), 12, every=3) < 1


def test_unused_controls_get_one_notice_and_an_infeasible_grid_says_if_they_would_mend_it():
    def message(load_mw):
        net = substation(load_mw=load_mw)
        net.sgen[["max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.1, 0.0, 0.0
        tracker, region = tracked(net, {})
        assert sum("--control 'trafo:*'" in text for text in tracker.grid.notices) == 1
        assert region.status == "infeasible"
        return region.message

    assert "would mend it: use --control 'trafo:*'" in message(4.0)
    assert "Moving trafo:0 would not mend it" in message(9.0)


def test_the_price_is_what_a_disaggregation_costs():
    tracker, region = tracked(stepped_net("baran33_banks"), firm=True, priced=True)
    own = region.price

    assert tracker.disaggregate(own.p_mw, own.q_mvar).cost_per_h == pytest.approx(
        own.cost_per_h, abs=0.05
    )
    points = region.firm[::5] + 0.2 * (region.firm.mean(axis=0) - region.firm[::5])
    costs = np.array([tracker.disaggregate(*point).cost_per_h for point in points])
    assert [own.cost_at(*point) for point in points] == pytest.approx(costs, abs=0.1 * costs.max())
