import math
from dataclasses import replace

import numpy as np
import pytest

from quickflex_core.errors import InputError, SolveError
from quickflex_core.grid.conditions import Conditions
from quickflex_core.grid.model import Branches, Buses, Elements, Grid
from quickflex_core.powerflow.balanced import power_flow


def feeder(parents, r_pu, x_pu, p_mw, q_mvar=0.0, **branch_columns):
    """A tree with one load, at its last bus."""
    count = len(parents)
    return Grid(
        name="feeder",
        base_mva=1.0,
        buses=Buses(ids=[f"bus:{n}" for n in range(count + 1)], vn_kv=10, vm_min_pu=0.95),
        branches=Branches(
            ids=[f"line:{n}" for n in range(count)],
            from_bus=parents,
            to_bus=np.arange(1, count + 1),
            r_pu=r_pu,
            x_pu=x_pu,
            **branch_columns,
        ),
        elements=Elements(ids=["load:0"], kind="load", bus=count, p_mw=p_mw, q_mvar=q_mvar),
        pcc=0,
    )


def two_bus_vm_pu(r, x, p, q):
    half = 0.5 - r * p - x * q
    return math.sqrt(half + math.sqrt(half**2 - (r**2 + x**2) * (p**2 + q**2)))


@pytest.mark.parametrize("tiny_pu", [0.0, 1e-15, 1e-10, 9e-7, 2e-6])
def test_the_closed_form_through_a_tiny_impedance_and_a_shift(tiny_pu):
    grid = feeder([0, 1, 2], [0, 0.05, 0], [tiny_pu, 0.1, tiny_pu], 1.0, 0.4, shift_rad=2.618)
    flow, vm_pu = power_flow(grid), two_bus_vm_pu(0.05, 0.1 + 2 * tiny_pu, 1.0, 0.4)
    assert flow.vm_pu[-1] == pytest.approx(vm_pu, abs=1e-9)
    assert flow.losses_mw == pytest.approx(0.05 * 1.16 / vm_pu**2, abs=1e-8)
    assert flow.p_mw == pytest.approx(1 + flow.losses_mw, abs=1e-8)


def test_twenty_thousand_buses():
    flow = power_flow(feeder(np.arange(20_000), 0.05 / 20_000, 0.1 / 20_000, 1.0, 0.4))
    assert flow.vm_pu[-1] == pytest.approx(two_bus_vm_pu(0.05, 0.1, 1.0, 0.4), abs=1e-7)


def test_one_bus():
    assert power_flow(feeder([], 0, 0, 2.0)).p_mw == 2


def test_a_set_point_ends_voltage_control():
    grid = feeder([0], 0.05, 0.1, 1.0)
    grid = replace(grid, elements=replace(grid.elements, kind="generator", vm_pu=1.01))
    assert power_flow(grid).vm_pu[1] == pytest.approx(1.01)
    flow = power_flow(grid, setpoints={"load:0": (0.5, 0.2)})
    assert flow.vm_pu[1] == pytest.approx(two_bus_vm_pu(0.05, 0.1, -0.5, -0.2))
    with pytest.raises(InputError, match="no element 'gen:9'"):
        power_flow(grid, setpoints={"gen:9": (0, 0)})


def test_violations_and_conditions():
    grid = feeder([0], 0.05, 0.1, 1.0, limit_to_pu=1.0)
    vm_pu = two_bus_vm_pu(0.05, 0.1, 1.0, 0.0)
    low, loaded = power_flow(grid).violations(grid)
    assert (low.id, low.excess) == ("bus:1", pytest.approx(0.95 - vm_pu))
    assert (loaded.id, loaded.value) == ("line:0", pytest.approx(1 / vm_pu))
    light = replace(Conditions.of(grid), p_mw=np.array([0.5]))
    assert power_flow(grid, light).violations(grid) == []


def test_a_load_past_the_nose_is_an_error():
    with pytest.raises(SolveError, match="does not converge"):
        power_flow(feeder([0], 0.05, 0.1, 10.0))
