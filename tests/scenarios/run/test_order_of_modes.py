"""With a perfect forecast, coordination costs no more than none, and no less than a central OPF."""

import numpy as np
import pytest
from support.cosim import table
from support.seeded import INTERVALS, seeded_scenario

from quickflex_scenarios import run_scenario

# Of each interval's cost with its penalty. A region is only so exact, and so is its price.
TOLERANCE = 1e-4


def costs_per_h(scenario, out, overrides, resume=False):
    options = {"workers": 1, "report": False, "resume": resume}
    totals = run_scenario(scenario, out, overrides=overrides, **options)["totals"]
    assert totals["setpoints_delivered"] == totals["setpoints"]
    rows = table(out, "system")
    return (rows.real_cost_per_h + rows.penalty_per_h).to_numpy()


def check(folder, seed):
    scenario = seeded_scenario(folder, seed)
    central, coordinated, alone = (
        costs_per_h(scenario, folder / mode, {"mode": mode})
        for mode in ("central", "coordinated", "uncoordinated")
    )
    assert np.all(central <= coordinated * (1 + TOLERANCE))
    assert np.all(coordinated <= alone * (1 + TOLERANCE))

    cut = 1 + seed % (INTERVALS - 1)
    costs_per_h(scenario, folder / "resumed", {"time.intervals": cut})
    resumed = costs_per_h(scenario, folder / "resumed", {}, resume=True)
    assert resumed == pytest.approx(coordinated, rel=TOLERANCE)
    # A run that begins later does not know where a tap had gone.
    positions = table(folder / "coordinated", "positions")
    if not positions.position[: cut * len(positions) // INTERVALS].any():
        later = {"time.start": f"2026-06-15T0{cut}:00:00Z", "time.intervals": INTERVALS - cut}
        begun = costs_per_h(scenario, folder / "later", later)
        assert begun == pytest.approx(coordinated[cut:], rel=TOLERANCE)


@pytest.mark.parametrize("seed", [16, 20, 22, 30])
def test_the_modes_keep_their_order(tmp_path, seed):
    check(tmp_path, seed)


@pytest.mark.parametrize("seed", range(12))
def test_the_modes_keep_their_order_with_more_seeds(tmp_path, seed):
    check(tmp_path, seed)
