"""A user's formulation moves tap changers without a change, even one that needs plain numbers."""

import cmath

import pandapower as pp
import pyomo.environ as pyo
import pytest
from support.pieces import worst_miss
from support.stepped import substation

from quickflex_core import InputError, RegionTracker, prepare_grid


def admittance_matrix(model, grid):
    """The AC power flow in polar form, from none of the building blocks."""
    data, buses = grid.branches, range(len(grid.buses))
    y = {(i, i): complex(grid.buses.g_shunt_pu[i], grid.buses.b_shunt_pu[i]) for i in buses}
    for k, (i, j) in enumerate(zip(data.from_bus.tolist(), data.to_bus.tolist(), strict=True)):
        series = 1 / complex(data.r_pu[k], data.x_pu[k])
        ratio = cmath.rect(float(data.tap[k]), float(data.shift_rad[k]))
        y[i, i] += (series + complex(data.g_from_pu[k], data.b_from_pu[k])) / abs(ratio) ** 2
        y[j, j] += series + complex(data.g_to_pu[k], data.b_to_pu[k])
        y[i, j] = y.get((i, j), 0) - series / ratio.conjugate()
        y[j, i] = y.get((j, i), 0) - series / ratio
    model.theta = pyo.Var(buses, initialize=0.0)
    model.reference = pyo.Constraint(expr=model.theta[grid.pcc] == 0)

    def balance(m, i, axis):
        flow = 0
        for j in (j for j in buses if (i, j) in y):
            g, b, angle = y[i, j].real, y[i, j].imag, m.theta[i] - m.theta[j]
            cos, sin = pyo.cos(angle), pyo.sin(angle)
            flow += m.vm[i] * m.vm[j] * (g * cos + b * sin if axis == "p" else g * sin - b * cos)
        return m.component(f"{axis}_injection")[i] == flow

    model.balance = pyo.Constraint(buses, ["p", "q"], rule=balance)


def two_taps():
    """The substation, with a regulator on its low side."""
    net = substation(tap_min=-1, tap_max=1)
    between = pp.create_bus(net, 20, min_vm_pu=0.95, max_vm_pu=1.06)
    steps = {"tap_min": -1, "tap_max": 2, "tap_neutral": 0, "tap_pos": 0, "tap_step_percent": 2.0}
    steps |= {"tap_side": "lv", "tap_changer_type": "Ratio", "max_loading_percent": 100.0}
    pp.create_transformer_from_parameters(net, 1, between, 25, 20, 20, 0.1, 1, 0, 0, **steps)
    net.line["from_bus"] = between
    return net


@pytest.mark.parametrize("build", [substation, two_taps])
def test_a_formulation_in_plain_numbers_has_the_exact_region(build):
    grid = prepare_grid(build(), {"controls": ["trafo:*"]})
    tracker = RegionTracker(grid, admittance_matrix, firm=True)
    region = tracker.update()

    assert region.area == pytest.approx(RegionTracker(grid, "ac").update().area, rel=2e-3)
    assert worst_miss(tracker, region, build(), 12, every=3) < 1


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (lambda m, t: pyo.Var(bounds=(0, t[0] * t[1])), "the bounds of extra change"),
        (lambda m, t: pyo.Constraint(expr=t[0] * t[1] * m.w[2] <= 2), "extra mixes two taps"),
    ],
)
def test_what_no_blend_can_give_is_refused(extra, cause):
    def formulation(model, grid):
        admittance_matrix(model, grid)
        rows = [grid.branches.row_of[f"trafo:{k}"] for k in (0, 1)]
        model.extra = extra(model, grid.branches.tap[rows].tolist())

    with pytest.raises(InputError, match=cause):
        RegionTracker(prepare_grid(two_taps(), {"controls": ["trafo:*"]}), formulation)
