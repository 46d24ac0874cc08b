"""Grids from SimBench, CGMES and pandapower, replayed in nets that their own libraries made."""

import os

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from support.regions import scaled

import quickflex_core as qf

SUN = {"flexible": ["sgen:*"]}
# More of them with QUICKFLEX_HV_CODES="1-HV-urban--0-sw 1-HV-mixed--2-sw".
CODES = os.environ.get("QUICKFLEX_HV_CODES", "1-HV-mixed--1-no_sw").split()


def assert_replays(net, region):
    assert region.status == "ok" and len(region.vertices) > 3
    for vertex, setpoints in zip(region.vertices, region.setpoints, strict=True):
        rows = [int(name.removeprefix("sgen:")) for name in setpoints]
        net.sgen.loc[rows, ["p_mw", "q_mvar"]] = list(setpoints.values())
        pp.runpp(net, numba=False)
        total = net.res_ext_grid[["p_mw", "q_mvar"]].sum().to_numpy()
        assert np.hypot(*(total - vertex)) < 1e-5 * region.area**0.5
        assert (
            max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()) < 100.001
        )
        assert net.res_bus.vm_pu.dropna().between(0.9 - 1e-6, 1.1 + 1e-6).all()


@pytest.mark.parametrize("code", CODES)
def test_simbench_s_hv_grid_at_base_load_and_on_rows_of_its_profiles(code):
    simbench = pytest.importorskip("simbench")
    net, grid = simbench.get_simbench_net(code), qf.prepare_grid(code, SUN)
    net.trafo["tap_changer_type"] = "Ratio"
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    forecast, tracker = qf.read_forecast("simbench", grid), qf.RegionTracker(grid, tol=0.05)
    assert_replays(net, tracker.update())
    for row in (8, 4000):  # a winter's night and afternoon
        for (table, column), values in profiles.items():
            if len(net[table]):
                net[table][column] = values.iloc[row]
        assert_replays(net, tracker.update(forecast.conditions(row)))


def test_a_cgmes_export_with_three_infeeds(data_dir):
    from pandapower.converter.cim.cim2pp.from_cim import from_cim

    path = data_dir / "wild/cgmes/cgmes_simbench.zip"
    net, grid = from_cim([str(path)]), qf.prepare_grid(path, SUN)
    tracker = qf.RegionTracker(grid, tol=0.05)
    assert_replays(net, tracker.update())
    net.load["scaling"] = 0.4
    assert_replays(net, tracker.update(scaled(grid, 0.4, 0.2)))


@pytest.mark.parametrize(
    "name", ["mv_oberrhein", "create_cigre_network_lv", "simple_mv_open_ring_net"]
)
def test_pandapower_s_grids_give_a_region_as_they_are(name):
    region = qf.find_region(qf.prepare_grid(name, {"generators": 2}), tol=0.05)
    net = getattr(pandapower.networks, name)()
    pp.runpp(net, numba=False)
    # With the new generators off, the region holds the base case.
    base = np.r_[net.res_ext_grid[["p_mw", "q_mvar"]].sum(), -1.0]
    assert region.status == "ok" and (region.halfplanes @ base < 0.05 * region.area**0.5).all()
