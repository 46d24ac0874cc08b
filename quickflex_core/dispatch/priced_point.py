"""A point of a polygon with its price, in a model that has room for only so many rows.

Few edges and planes bind. The model gets those that are nearest to binding, and any that a solution
breaks are brought in for another solve. So the result does not depend on the room.
"""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.base.modelling import pyo
from quickflex_core.contract.price import Price
from quickflex_core.dispatch import polygon_model
from quickflex_core.dispatch.capacity import Room
from quickflex_core.dispatch.opf import Opf

_BROKEN = 1e-7  # in the polygon's own frame; a solver keeps a row ten times as closely


class _Rows:
    """Rows [a..., b] that mean `a @ v <= b`, of which the first `always` never leave the model."""

    def __init__(self, rows: Floats, room: int, always: int, likely: Floats) -> None:
        self._rows, self._room = rows, room
        self.is_whole = len(rows) <= room
        self.held = np.arange(len(rows))
        if not self.is_whole:
            # The least that each has been off binding, at the likely points and at each solution.
            self._least_slack = np.abs(self._slack(likely)).min(axis=0)
            self._least_slack[:always] = -np.inf
            self._hold_nearest()

    def bring_in(self, v: Floats) -> bool:
        """Hold the rows that this solution breaks most. Returns whether there were any."""
        if self.is_whole:
            return False
        slack = self._slack(v)
        # One that binds now must stay, or the search could go round in a circle.
        self._least_slack = np.minimum(self._least_slack + _BROKEN, np.abs(slack))
        slack[self.held] = 0.0
        worst = np.argsort(slack)[: max(self._room // 4, 1)]
        if not len(worst := worst[slack[worst] < -_BROKEN]):
            return False
        self._least_slack[worst] = -_BROKEN
        self._hold_nearest()
        return True

    def _slack(self, v: Floats) -> Floats:
        return self._rows[:, -1] - v @ self._rows[:, :-1].T

    def _hold_nearest(self) -> None:
        self.held = np.sort(np.argsort(self._least_slack)[: self._room])


class PricedPoint:
    """A block's point in one state. `set` gives it an offer, and `mend` checks each solution."""

    def __init__(self, opf: Opf, block: pyo.Block, state: int, typical_per_mwh: float) -> None:
        self._opf, self._block, self._state = opf, block, state
        self._room, self._typical_per_mwh = (
            Room(len(block.inside), len(block.above)),
            typical_per_mwh,
        )
        opf.menders.append(self.mend)

    def set(self, vertices: Floats, price: Price | None) -> None:
        """Keep the point within the hull of these vertices."""
        values = polygon_model.point_parameters(vertices)
        values |= polygon_model.price_parameters(values, price, self._typical_per_mwh)
        edges, planes = values["edges"], values["planes"]
        likely = values["anchor"][None]
        if len(edges) > self._room.edges:  # the box keeps the point near, whatever is left out
            values["edges"] = edges = np.vstack([polygon_model.UNIT_BOX, edges])
        levels = ((likely @ planes[:, :2].T - planes[:, 3]) / -planes[:, 2]).max(axis=1)
        self._values = values
        self._rows = {
            "edges": _Rows(edges, self._room.edges, len(polygon_model.UNIT_BOX), likely),
            "planes": _Rows(planes, self._room.planes, 1, np.column_stack([likely, levels])),
        }
        self._write()

    def mend(self, x: Floats) -> bool:
        """Bring in what a solution breaks. Returns whether it broke anything."""
        edges, planes = self._rows.values()
        if edges.is_whole and planes.is_whole:
            return False
        u, level = (self._opf.get(y, x, self._state) for y in (self._block.u, self._block.level))
        if is_broken := edges.bring_in(u) | planes.bring_in(np.r_[u, level]):
            self._write()
        return is_broken

    def _write(self) -> None:
        held = {
            name: polygon_model.padded(self._values[name][rows.held], getattr(self._room, name))
            for name, rows in self._rows.items()
        }
        self._opf.set(self._block, self._values | held, self._state)
