"""`tolerate_base_violations`."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from support.circuits import phase_vm_pu, plain_engine, write_circuit

from quickflex_core import RegionTracker, prepare_grid
from quickflex_core.io.pandapower.to_net import to_pandapower
from quickflex_core.powerflow.flow import power_flow

TOLERATE = {"tolerate_base_violations": True}


def overloaded():
    net = pandapower.networks.case33bw()
    net.line["max_i_ka"] = 0.4
    net.line.loc[20, "max_i_ka"] = 0.002  # to one load, which no resource can relieve
    net.bus["min_vm_pu"] = 0.93
    return net


def test_an_infeasible_grid_suggests_it_and_then_gets_no_worse_than_its_base_case():
    options = {"generators": 2, "generator_share": 0.5}
    strict = prepare_grid(overloaded(), options)
    assert "--tolerate-base-violations" in strict.notices[-1]
    refused = RegionTracker(strict).update()
    assert refused.status == "infeasible" and "--tolerate-base-violations" in refused.message

    grid = prepare_grid(overloaded(), options | TOLERATE)
    assert "widened" in grid.notices[-1] and not any("At base" in text for text in grid.notices)
    region, base, net = RegionTracker(grid, tol=0.02).update(), overloaded(), to_pandapower(strict)
    assert region.status == "ok" and region.area > 1
    pp.runpp(base, numba=False)
    low, most = np.minimum(base.res_bus.vm_pu, 0.93), np.maximum(base.res_line.loading_percent, 100)
    assert grid.buses.vm_min_pu[1:] == pytest.approx(low[1:], abs=2e-5)
    for setpoints in region.setpoints:
        net.sgen[["p_mw", "q_mvar"]] = [setpoints[name] for name in net.sgen.quickflex_id]
        pp.runpp(net, numba=False)
        assert (net.res_bus.vm_pu > low - 2e-5).all()
        assert not (net.res_line.loading_percent > 1.0001 * most).any()


def test_it_widens_only_the_side_of_the_exchange_that_is_broken():
    limits = {"pcc_min_p_mw": 1, "pcc_max_p_mw": 3, "pcc_max_q_mvar": 5}
    grid = prepare_grid("case33bw", limits | TOLERATE)
    assert grid.pcc_limits == pytest.approx((1, 3.9177, -np.inf, 5), abs=1e-4)
    assert "the PCC takes 3.918 MW" in grid.notices[-2]


def test_a_phase_that_keeps_its_limit_gets_no_room_from_the_others(tmp_path):
    master = write_circuit(tmp_path, "new load.heavy bus1=a.1.2 phases=2 kw=2500 kvar=900")
    options = {"vm_min_pu": 0.98, "max_unbalance_percent": 0.5}
    grid = prepare_grid(master, options | TOLERATE)
    assert grid.buses.vm_min_pu.min() < 0.98  # the equivalent's own base case needs that
    engine = plain_engine(master)
    engine.Circuit.SetActiveElement("line.main")
    amps = engine.CktElement.CurrentsMagAng()[0:6:2]
    assert amps[2] < 100 < np.mean(amps)
    for prepared in (grid, prepare_grid(grid, {"generators": 1})):
        flow = power_flow(prepared)
        phases, conductors = flow.gauges.phases, flow.gauges.conductors
        for k, carried in enumerate(amps, 1):
            name = f"bus:a phase {k}"
            wanted = min(0.98, phase_vm_pu(engine, name))
            assert phases.vm_min_pu[phases.row_of[name]] == pytest.approx(wanted, abs=2e-5)
            limit_a = conductors.limit_a[conductors.row_of[f"line:main phase {k}"]]
            assert limit_a == pytest.approx(max(100, carried), rel=1e-3)
        assert flow.unbalance_percent.max() > 1 and not flow.violations(prepared)
