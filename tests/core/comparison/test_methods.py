from dataclasses import replace

import numpy as np
import pytest
from support.two_buses import LIMIT, exchange, two_buses

from quickflex_core.errors import InputError
from quickflex_core.region.methods import RIVALS, rival_region
from quickflex_core.region.tracker import RegionTracker


@pytest.fixture(scope="module")
def disc():
    return RegionTracker(two_buses(1.0, limit_pu=LIMIT))


def with_resource(grid, **changes):
    return replace(grid, elements=replace(grid.elements, **changes))


def setpoints(region):
    return np.array([each["sgen:0"] for each in region.setpoints])


def test_radial_reconstruction_of_a_disc_is_a_regular_polygon(disc):
    region = rival_region(disc, "radial", solves=7)
    assert region.solves == len(region.vertices) == 7
    assert region.area == pytest.approx(3.5 * LIMIT**2 * np.sin(2 * np.pi / 7), rel=1e-5)
    assert region.area_bound == pytest.approx(7 * LIMIT**2 * np.tan(np.pi / 7), rel=1e-5)


def test_epsilon_constraint_cuts_each_range_into_equal_parts(disc):
    region = rival_region(disc, "epsilon-constraint", solves=10)
    cut, chord = LIMIT / 3, LIMIT * np.sqrt(8) / 3
    expected = [[0, LIMIT]] * 2 + [[cut, chord]] * 4 + [[chord, cut]] * 4 + [[LIMIT, 0]] * 2
    assert region.solves == 12
    assert np.array(sorted(np.abs(region.vertices).tolist())) == pytest.approx(
        np.array(expected), abs=1e-4
    )


def test_monte_carlo_keeps_the_samples_that_a_power_flow_allows(disc):
    region = rival_region(disc, "monte-carlo", solves=400, seed=1)
    assert region.vertices == pytest.approx(exchange(*setpoints(region).T), abs=1e-7)
    assert np.hypot(*region.vertices.T).max() <= LIMIT + 1e-6
    # The disc is about a fifth of the box.
    assert 55 < int(region.message.split()[0]) < 105
    assert region.area == rival_region(disc, "monte-carlo", solves=400, seed=1).area
    assert region.area != rival_region(disc, "monte-carlo", solves=400, seed=2).area


def test_monte_carlo_on_an_approximation_uses_its_own_power_flow():
    region = rival_region(two_buses(0.6, limit_pu=LIMIT), "monte-carlo", "lindistflow", solves=30)
    assert region.vertices == pytest.approx(-setpoints(region), abs=1e-6)
    assert np.abs(region.vertices).max() <= LIMIT < np.hypot(*region.vertices.T).max()


def test_monte_carlo_keeps_a_resources_own_limits_and_the_pccs():
    grid = with_resource(two_buses(1.0), min_p_mw=0.0, rating_mva=0.8, min_power_factor=0.9)
    region = rival_region(replace(grid, pcc_limits=(-1, -0.1, -1, 1)), "monte-carlo", solves=60)
    p_mw, q_mvar = setpoints(region).T
    assert np.all((np.hypot(p_mw, q_mvar) <= 0.8) & (p_mw >= 0.9 * np.hypot(p_mw, q_mvar)))
    assert region.vertices[:, 0].max() <= -0.1
    unity = rival_region(with_resource(grid, min_power_factor=1.0), "monte-carlo", solves=10)
    assert (unity.status, unity.message) == ("ok", "")
    assert not setpoints(unity)[:, 1].any()


@pytest.mark.parametrize("method", RIVALS)
def test_points_and_infeasible_grids_are_results(method):
    rigid = with_resource(two_buses(1.0), flexible=False, p_mw=0.3)
    assert rival_region(rigid, method, solves=8).vertices == pytest.approx(
        exchange(0.3, 0)[None], abs=1e-6
    )
    overloaded = with_resource(two_buses(1.0, limit_pu=LIMIT), min_p_mw=0.9)
    region = rival_region(overloaded, method, solves=8)
    assert (region.status, len(region.vertices)) == ("infeasible", 0)
    assert "line:0" in region.message


def test_too_few_samples_are_not_mistaken_for_an_infeasible_grid():
    region = rival_region(two_buses(1.0, limit_pu=0.01), "monte-carlo", solves=5)
    assert region.status == "failed"
    assert "none of the 5 samples" in region.message


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("minkowski", {}, "unknown method"),
        ("radial", {"solves": 0}, "takes 1 to"),
        ("monte-carlo", {"seed": -1}, "seed"),
    ],
)
def test_bad_choices_are_named(disc, method, options, words):
    with pytest.raises(InputError, match=words):
        rival_region(disc, method, **options)
