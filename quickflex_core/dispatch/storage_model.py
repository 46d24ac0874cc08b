"""A DSO's storage as the TSO sees it: one battery between two polygons.

The DSO's exchange is a point of its storage-idle polygon plus the storage's power, and lies in the
polygon that it offers with storage. It costs the idle price and the power's own cost, but never
less than the offer's own price, which knows that a busy inverter has less reactive power to give.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.contract.offer import StorageOffer
from quickflex_core.dispatch.polygon_model import TIE_BREAK

# Breaking an offer's storage terms costs this many times the grid's slack: it happens only where
# the offer contradicts itself.
_BREACH = 3.0
# Storage's own reactive losses move Q. A feeder with no reactive range to make up for them, next
# to its storage's, would pin the storage; its Q is tied only by this share of the typical price.
_NARROW_Q_SHARE = 0.2
_LOOSE_TIE = 0.1
_JOINED_MVAR = 1e-6
_SPARE_SHARE = 1e-3  # leaves the solver an interior

_PARAMETERS = (
    "min_p_mw",
    "max_p_mw",
    "min_energy_mwh",
    "max_energy_mwh",
    "charge_efficiency",
    "discharge_efficiency",
    "wear_per_mwh",
    "stored_value_per_mwh",
    "size_mw",
    "most_charging_mw",
    "most_discharging_mw",
    "loose_q",
)


def build_storage(
    block: pyo.Block,
    offered: pyo.Block,
    idle: pyo.Block,
    before: Callable[[pyo.Var], Any],
    *,
    groups: Sequence[pyo.Block],
    cost_lines: int,
    step_h: float,
    typical_per_mwh: float,
    slack_per_mwh: Any,
) -> None:
    """Add the storage's `p_mw`, the `energy_mwh` gained by the step's end, and `charge_per_h`.

    The `groups` draw on top of it. `penalty_per_h` is the part of the charge that is for breaking
    the offer's terms.
    """
    for name in _PARAMETERS:
        block.add_component(name, pyo.Param(initialize=1.0, mutable=True))
    block.p_mw = pyo.Var(bounds=(block.min_p_mw, block.max_p_mw))
    block.charging_mw = pyo.Var(bounds=(0, block.most_charging_mw), initialize=0.0)
    block.discharging_mw = pyo.Var(bounds=(0, block.most_discharging_mw), initialize=0.0)
    block.split = pyo.Constraint(expr=block.charging_mw - block.discharging_mw - block.p_mw == 0)
    gain_mw = block.charge_efficiency * block.charging_mw
    gain_mw -= block.discharging_mw / block.discharge_efficiency
    # As a sum over the earlier steps, it would tie each step to all others in the solver's matrix.
    energy_mwh = block.energy_mwh = pyo.Var(initialize=0.0)
    block.gain = pyo.Constraint(expr=energy_mwh - before(energy_mwh) - step_h * gain_mw == 0)

    # Each breach is a variable in units of what it costs, which keeps the objective in scale.
    block.breach = pyo.Var(["p", "q", "energy"], (-1, 1), bounds=(0, None), initialize=0.0)
    strict_mw = typical_per_mwh / (_BREACH * slack_per_mwh)
    unit_mw = {"p": strict_mw, "q": strict_mw + block.loose_q / _LOOSE_TIE, "energy": strict_mw}
    gap = {
        key: unit * (block.breach[key, 1] - block.breach[key, -1]) for key, unit in unit_mw.items()
    }
    drawn_mw = block.p_mw + sum(group.p_mw for group in groups)
    block.link_p = pyo.Constraint(expr=offered.p_mw - idle.p_mw - drawn_mw + gap["p"] == 0)
    block.link_q = pyo.Constraint(expr=offered.q_mvar - idle.q_mvar + gap["q"] == 0)
    block.energy_limits = pyo.Constraint(
        expr=(block.min_energy_mwh, block.energy_mwh + step_h * gap["energy"], block.max_energy_mwh)
    )

    throughput_mw = block.charging_mw + block.discharging_mw
    tie_break_mw = TIE_BREAK * (throughput_mw + block.p_mw**2 / block.size_mw)
    tie_break_mw += TIE_BREAK * sum(group.p_mw**2 / group.size_mw for group in groups)
    own_per_h = block.wear_per_mwh * throughput_mw + sum(group.cost_per_h for group in groups)
    if cost_lines:
        own_per_h += largest_line_per_h(block, cost_lines, typical_per_mwh)
    unit_per_h = typical_per_mwh * offered.radius_mva
    block.surcharge = pyo.Var(bounds=(0, None), initialize=0.0)
    block.floor = pyo.Constraint(
        expr=(offered.price_per_h - idle.price_per_h - own_per_h) / unit_per_h - block.surcharge
        <= 0
    )
    block.charge_per_h = pyo.Expression(
        expr=own_per_h
        + unit_per_h * block.surcharge
        - block.stored_value_per_mwh * block.energy_mwh / step_h
        + typical_per_mwh * (tie_break_mw + sum(block.breach.values()))
    )
    loose = block.loose_q * sum(block.breach["q", :])
    block.penalty_per_h = pyo.Expression(
        expr=typical_per_mwh * (sum(block.breach.values()) - loose)
    )


def largest_line_per_h(block: pyo.Block, count: int, typical_per_mwh: float) -> Any:
    """The largest of some lines at a block's `p_mw`, once that is minimised."""
    row = block.cost_lines = pyo.Param(range(count), range(3), initialize=0.0, mutable=True)
    level, share = pyo.Var(initialize=0.0), block.p_mw / block.size_mw
    block.cost_level = level
    block.above_lines = pyo.Constraint(
        range(count), rule=lambda _, k: row[k, 0] * share - row[k, 2] * level <= -row[k, 1]
    )
    return typical_per_mwh * block.size_mw * level


def cost_parameters(
    lines: Floats | None, size_mw: float, count: int, typical_per_mwh: float
) -> dict[str, Floats]:
    """The parameters for a model with room for `count` cost lines. The spare ones always hold."""
    lines = np.zeros((1, 2)) if lines is None else lines
    rows = np.tile([0.0, -1.0, 0.0], (count, 1))
    rows[: len(lines), :2] = lines / typical_per_mwh / [1.0, size_mw]
    rows[: len(lines), 2] = 1.0
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    rows[len(lines) :, 1] = -np.inf
    return {"cost_lines": rows}


def size_of(storage: StorageOffer) -> float:
    """The range of an offer's power, in MW, as a scale for the solver."""
    of_groups_mw = sum(float(np.abs(group.p_mw).max()) for group in storage.groups)
    size_mw = storage.max_p_mw - storage.min_p_mw + of_groups_mw
    return size_mw if size_mw > _JOINED_MVAR else 1.0


def storage_parameters(
    storage: StorageOffer, step_h: float, *, first: bool, last: bool
) -> dict[str, Floats]:
    """The parameters of `build_storage` for one step of the horizon."""
    values = {name: getattr(storage, name, 0.0) for name in _PARAMETERS}
    values["size_mw"] = size_mw = size_of(storage)
    # Or a unit that is paid to charge would plan to burn any amount, by discharging as it does.
    values["most_charging_mw"] = max(storage.max_p_mw, 0.0) + _SPARE_SHARE * size_mw
    values["most_discharging_mw"] = max(-storage.min_p_mw, 0.0) + _SPARE_SHARE * size_mw
    values["loose_q"] = _unbroken_q_mvar(storage.offered_idle_pieces) < _NARROW_Q_SHARE * size_mw
    if not last:
        values["stored_value_per_mwh"] = 0.0
    if first:
        # Charging and discharging at once could burn energy that does not fit. For the step that
        # is committed, the energy's bounds are exact bounds on the power.
        gain_mw = np.array([storage.min_energy_mwh, storage.max_energy_mwh]) / step_h
        p_mw = np.maximum(
            gain_mw / storage.charge_efficiency, gain_mw * storage.discharge_efficiency
        )
        values["min_p_mw"], values["max_p_mw"] = np.clip(p_mw, storage.min_p_mw, storage.max_p_mw)
        values["min_energy_mwh"], values["max_energy_mwh"] = -np.inf, np.inf
    return {name: np.array([value], dtype=float) for name, value in values.items()}


def _unbroken_q_mvar(pieces: Sequence[Floats]) -> float:
    """The longest range of Q that the pieces cover without a gap."""
    longest, start, end = 0.0, -np.inf, -np.inf
    for low, high in sorted((piece[:, 1].min(), piece[:, 1].max()) for piece in pieces):
        start, end = (low if low > end + _JOINED_MVAR else start), max(end, high)
        longest = max(longest, end - start)
    return longest
