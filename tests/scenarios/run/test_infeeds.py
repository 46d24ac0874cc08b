"""A DSO at two transmission buses. The judge is pandapower's power flow of the joined grids."""

import numpy as np
import pandapower as pp
import pytest
from support.cosim import START, lines, table
from support.infeeds import IDS, two_infeeds

import quickflex_core as qf
from quickflex_scenarios import load_results, run_scenario

BUSES = dict(zip(IDS, (1, 2), strict=True))


def transmission():
    """Cheap power at bus 0 and a city at bus 2, so that some of it flows through the DSO's grid."""
    net = pp.create_empty_network(add_stdtypes=False, sn_mva=100)
    pp.create_buses(net, 3, 220.0, min_vm_pu=0.97, max_vm_pu=1.04)
    box = {"min_p_mw": 0, "max_p_mw": 500, "min_q_mvar": -200, "max_q_mvar": 200}
    pp.create_poly_cost(
        net, pp.create_ext_grid(net, 0, **box), "ext_grid", 20, cp2_eur_per_mw2=0.05
    )
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], [20, 60], 0.05, 0.3, 10.0, 2.0)
    pp.create_load(net, 2, 150.0, 20.0)
    return net


def run(folder, mode="coordinated", **keys):
    dso = {"name": "hv", "grid": two_infeeds(), "bus": BUSES, "voltage": "follows"}
    dso["resources"] = [{"id": "sgen:0", "cost_per_mwh": 10}, {"id": "sgen:1", "cost_per_mwh": 60}]
    scenario = {
        "mode": mode,
        "time": {"start": START, "step_minutes": 60, "intervals": 3},
        "tso": {"grid": transmission()},
        "dso": [dso | keys],
    }
    return run_scenario(scenario, folder, workers=1, report=mode == "coordinated")


def joined_flow(setpoints, vm_pu):
    """What enters each of the DSO's two transformers, and what the TSO's plant makes."""
    feeder, net = two_infeeds(), transmission()
    feeder.ext_grid, net.ext_grid["vm_pu"] = feeder.ext_grid.iloc[:0], vm_pu
    feeder.sgen[["p_mw", "q_mvar"]] = [setpoints["sgen:0"], setpoints["sgen:1"]]
    pp.toolbox.reindex_buses(feeder, {bus: bus + 10 for bus in feeder.bus.index})
    net = pp.toolbox.merge_nets(net, feeder, validate=False, net2_reindex_log_level=None)
    pp.create_switches(net, [1, 2], [10, 11], "b")
    pp.runpp(net, numba=False)
    return net.res_trafo[["p_hv_mw", "q_hv_mvar"]].to_numpy(), net.res_ext_grid.iloc[0], net


@pytest.fixture(scope="module")
def coordinated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("infeeds")
    return run(folder), folder


def test_each_infeed_takes_what_it_would_in_the_joined_grid(coordinated):
    summary, folder = coordinated
    assert summary["totals"]["setpoints_delivered"] == 3
    last = load_results(folder).infeeds.iloc[-2:]
    setpoints = lines(folder, "details")[-1]["setpoints"]
    # The results do not hold the plant's voltage, so take the one that gives the first infeed its.
    vm_pu = 1.0
    for _ in range(5):
        powers, plant, net = joined_flow(setpoints, vm_pu)
        vm_pu += last.vm_pu.iloc[0] - net.res_bus.vm_pu[1]
    allowed_mva = 0.001 * table(folder).area.iloc[-1] ** 0.5
    off_plan_mva = np.hypot(*(last[["p_set_mw", "q_set_mvar"]].to_numpy() - powers).T)
    assert off_plan_mva.max() < 10 * allowed_mva
    assert last[["p_mw", "q_mvar"]].to_numpy() == pytest.approx(powers, abs=allowed_mva)
    assert table(folder, "generators").p_mw.iloc[-1] == pytest.approx(plant.p_mw, abs=allowed_mva)
    assert powers[0, 0] > 10 > -1 > powers[1, 0]  # in at one end, and out at the other


def test_the_message_has_the_split_and_names_no_line_or_resource(coordinated):
    region = lines(coordinated[1])[-1]
    shares = np.array([[each["p_mw"], each["q_mvar"]] for each in region["infeeds"]])
    assert shares.sum(axis=0) == pytest.approx(np.eye(2, 3), abs=1e-6)
    assert np.shape(region["through_flow"]["admittance_mva"]) == (2, 2, 2)
    assert not any(word in str(region) for word in ("line:", "sgen:", "load:", "trafo:"))


def test_the_central_yardstick_joins_the_grids_at_both_infeeds(coordinated, tmp_path):
    """With the split that is fitted to the whole region, coordination costs 11% more."""
    run(tmp_path, "central")
    costs = [table(each, "system").real_cost_per_h.iloc[-1] for each in (coordinated[1], tmp_path)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-3)
    ours, theirs = (table(each, "infeeds").p_mw.iloc[-2:] for each in (coordinated[1], tmp_path))
    assert list(theirs) == pytest.approx(list(ours), abs=0.5)


@pytest.mark.parametrize("mode", ["uncoordinated", "tariff"])
def test_held_voltages_keep_the_file_s_through_flow(tmp_path, mode):
    run(tmp_path, mode, voltage="held")
    net, setpoints = two_infeeds(), lines(tmp_path, "details")[-1]["setpoints"]
    net.sgen[["p_mw", "q_mvar"]] = [setpoints["sgen:0"], setpoints["sgen:1"]]
    pp.runpp(net, numba=False)
    planned = table(tmp_path, "infeeds")[["p_set_mw", "q_set_mvar"]].to_numpy()[-2:]
    assert planned == pytest.approx(net.res_ext_grid.to_numpy(), abs=1e-3)


def test_an_infeed_without_a_bus_is_named(tmp_path):
    with pytest.raises(qf.InputError, match="ext_grid:1 has no bus"):
        run(tmp_path, bus={"ext_grid:0": 1})


def test_the_bundled_scenario_delivers_at_each_infeed(tmp_path):
    overrides = {"time.start": "2016-06-08T11:00:00Z", "time.intervals": 2}
    totals = run_scenario("infeeds", tmp_path, overrides=overrides, workers=1)["totals"]
    assert totals["feeder_violations"] == totals["transmission_violations"] == 0
    rows = table(tmp_path, "infeeds").merge(table(tmp_path)[["time", "area"]])
    off_mva = np.hypot(rows.p_mw - rows.p_set_mw, rows.q_mvar - rows.q_set_mvar)
    assert len(rows) == 6 and (off_mva < 0.01 * rows.area**0.5).all()
