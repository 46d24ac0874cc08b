"""Where a DSO's exchange leaves the transmission grid: at one bus, or shared among several."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.base.names import listing
from quickflex_core.contract.setpoint import Exchange
from quickflex_core.contract.split import Split
from quickflex_core.dispatch.result import Dispatch
from quickflex_core.dispatch.transmission import Buses, Transmission
from quickflex_core.errors import InputError
from quickflex_core.formulations.ac import admittance_power

Demand = tuple[int, Any, Any]  # bus, p_mw, q_mvar
_KEYS = ("p_mw", "q_mvar", "vm_pu", "va_degree")
_MATRICES = ("admittance_mva", "per_vm_pu", "per_va_degree")


class Connection:
    """One DSO in one step. Give the step its `demands`, and then `tie` it to that step."""

    def __init__(
        self, transmission: Transmission, block: pyo.Block, buses: Buses, p_mw: Any, q_mvar: Any
    ) -> None:
        self.block, self._buses, self._point = block, buses, (p_mw, q_mvar, 1.0)
        self._base_mva, self._is_ac = transmission.grid.base_mva, transmission.formulation == "ac"
        self.demands: list[Demand]
        if isinstance(buses, Mapping):
            block.infeed = power = pyo.Var(range(len(buses)), range(2), initialize=0.0)
            self.demands = [
                (bus, self._base_mva * power[k, 0], self._base_mva * power[k, 1])
                for k, bus in enumerate(buses.values())
            ]
        else:
            self.demands = [(buses, p_mw, q_mvar)]

    def tie(self, step: pyo.Block) -> None:
        """Make each infeed's power its share of the point, plus the flow through the DSO's grid."""
        if not isinstance(self._buses, Mapping):
            return
        block, infeeds = self.block, range(len(self._buses))
        block.shares = pyo.Param(infeeds, range(3), range(2), initialize=0.0, mutable=True)
        for name in _MATRICES:
            matrix = pyo.Param(infeeds, infeeds, range(2), initialize=0.0, mutable=True)
            block.add_component(name, matrix)
        block.split = pyo.ConstraintList()
        for k, axis in product(infeeds, range(2)):
            power = sum(block.shares[k, term, axis] * x for term, x in enumerate(self._point))
            if self._is_ac:
                power += sum(self._through(step, k, j, axis) for j in infeeds)
            block.split.add(block.infeed[k, axis] - power / self._base_mva == 0)

    def hold_at(self, powers: Mapping[str, tuple[Any, Any]]) -> None:
        """In place of `tie`: each infeed takes the (p_mw, q_mvar) that its grid's model gives."""
        assert isinstance(self._buses, Mapping)
        self.block.split = pyo.ConstraintList()
        for (k, name), axis in product(enumerate(self._buses), range(2)):
            power_pu = powers[name][axis] / self._base_mva
            self.block.split.add(self.block.infeed[k, axis] - power_pu == 0)

    def _through(self, step: pyo.Block, k: int, j: int, axis: int) -> Any:
        """Infeed j's term in the P or Q of `ThroughFlow.power_mva` at infeed k."""
        block, here, there = self.block, self.demands[k][0], self.demands[j][0]
        g, b = block.admittance_mva[k, j, 0], block.admittance_mva[k, j, 1]
        passive = admittance_power(step, here, there, g, b)[axis]
        by_angle = block.per_va_degree[k, j, axis] * math.degrees(1) * step.va[there]
        return passive + block.per_vm_pu[k, j, axis] * step.vm[there] + by_angle

    def parameters(self, name: str, split: Split | None) -> dict[str, Floats]:
        """The values of the parameters that `tie` made, for the DSO of this name."""
        if not isinstance(self._buses, Mapping):
            return {}
        if split is None or set(split.ids) != set(self._buses):
            raise InputError(
                f"DSO {name!r} is connected at {listing(list(self._buses))}, so its offer needs a "
                "split among just these"
            )
        order = [split.ids.index(each) for each in self._buses]
        values = dict.fromkeys(_MATRICES, np.zeros((len(order),) * 2, complex))
        shares = split.shares.copy()
        if split.through_flow and self._is_ac:
            values = {key: x[np.ix_(order, order)] for key, x in vars(split.through_flow).items()}
            shares[:, 2] -= split.through_flow.power_mva(split.voltages)
        values["shares"] = shares[order]
        return {key: np.dstack([each.real, each.imag]) for key, each in values.items()}

    def exchange(
        self, dispatch: Dispatch, solved: Callable[[pyo.Var], Floats], terms: Mapping[str, Any]
    ) -> Exchange:
        """The set point: `terms` has its point of the region, its storage's power and its cost."""
        rows, infeeds = [bus for bus, _, _ in self.demands], {}
        if isinstance(self._buses, Mapping):
            powers = solved(self.block.infeed).reshape(-1, 2) * self._base_mva
            values = np.c_[powers, dispatch.vm_pu[rows], np.degrees(dispatch.va_rad[rows])].tolist()
            for name, row in zip(self._buses, values, strict=True):
                infeeds[name] = dict(zip(_KEYS, row, strict=True))
            # The sum is off that point by what the new voltages do to the DSO's losses.
            terms = {**terms, **dict(zip(_KEYS, powers.sum(axis=0).tolist(), strict=False))}
        return Exchange(
            vm_pu=float(dispatch.vm_pu[rows].mean()),
            price_per_mwh=float(dispatch.price_per_mwh[rows].mean()),
            infeeds=infeeds,
            **terms,
        )
