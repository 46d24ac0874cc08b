"""Reactive power that depends on P: a curve, a fixed power factor, and inverters that sleep."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator

from quickflex_core.base.arrays import Bools, Floats
from quickflex_core.base.settings import Settings
from quickflex_core.base.tables import column
from quickflex_core.devices.element import Q_LIMITS, ElementColumns, Row, fill_limits
from quickflex_core.devices.q_curve import ConvexPart, QCurve, curve_text, read_curve
from quickflex_core.errors import InputError

_NO_SUN_MW = 1e-6
# A curve whose convex part has less of its area than this gets a notice.
_WHOLE = 0.9995


@dataclass(frozen=True, eq=False, kw_only=True)
class CapabilityColumns(ElementColumns):
    q_curve: NDArray[np.str_] = column("", str)  # as `curve_text` writes it; empty for none
    q_at_night: Bools = column(True, bool)
    fixed_q_per_p: Floats = column(np.nan)  # of a resource that keeps its power factor

    @cached_property
    def keeps_power_factor(self) -> list[int]:
        """The rows of the resources whose Q follows their P."""
        return np.flatnonzero(self.flexible & np.isfinite(self.fixed_q_per_p)).tolist()

    @cached_property
    def convex_curves(self) -> dict[int, ConvexPart]:
        """What a model may use of each resource's curve, by row."""
        return {
            row: read_curve(text).convex_part(self.min_p_mw[row], self.max_p_mw[row])
            for row in self.resources.tolist()
            if (text := str(self.q_curve[row]))
        }

    def reactive_limits(self, box: Floats, narrow_mw: float) -> tuple[Floats, Floats, Bools]:
        """Each element's Q limits in an interval, and whether they stand for its whole curve.

        `box` has the rows min P, max P, min Q and max Q. The limits stand for the curve where the
        convex part's sides would leave a solver no room.
        """
        min_p, max_p = box[:2]
        is_asleep = ~self.q_at_night & (max_p <= _NO_SUN_MW)
        min_q, max_q = np.where(is_asleep, 0.0, box[2:])
        is_boxed = is_asleep.copy()
        for row, part in self.convex_curves.items():
            if is_asleep[row]:
                continue
            low, high = part.min_q_mvar, part.max_q_mvar
            if min(max_p[row], part.max_p_mw) - max(min_p[row], part.min_p_mw) < narrow_mw:
                is_boxed[row] = True
                low, high = read_curve(self.q_curve[row]).throughout(min_p[row], max_p[row])
            min_q[row], max_q[row] = max(min_q[row], low), min(max_q[row], high)
        for row in self.keeps_power_factor:
            # A Q limit that only repeats a P limit would leave no interior, nor follow a forecast.
            ratio = self.fixed_q_per_p[row]
            low, high = sorted([ratio * self.min_p_mw[row], ratio * self.max_p_mw[row]])
            wide_mvar = 2 * abs(ratio * box[:2, row]).max() + 1000 * narrow_mw
            min_q[row] = -wide_mvar if min_q[row] <= low + narrow_mw else min_q[row]
            max_q[row] = wide_mvar if max_q[row] >= high - narrow_mw else max_q[row]
        return min_q, max_q, is_boxed

    def nearest_q_mvar(self, row: int, p_mw: float, q_mvar: float, max_p_mw: float) -> float:
        """The reactive power that an element gives at `p_mw`, when it is asked for `q_mvar`."""
        if not self.q_at_night[row] and max_p_mw <= _NO_SUN_MW:
            return 0.0
        if row in self.keeps_power_factor:
            return float(self.fixed_q_per_p[row] * p_mw)
        if not self.q_curve[row]:
            return q_mvar
        low, high = read_curve(self.q_curve[row]).throughout(p_mw, p_mw)
        return min(max(q_mvar, low), high)


class CapabilityKeys(Settings):
    q_curve: Annotated[str, BeforeValidator(curve_text)] | None = None
    q_at_night: bool | None = None


def constraint_q_curve(model: Any, elements: CapabilityColumns, base_mva: float) -> None:
    """`q_curve[row, side]`, which the parameter `q_curve_boxed` lifts; `fixed_power_factor`."""
    from quickflex_core.base.modelling import pyo

    sides = {
        (row, number): side
        for row, part in elements.convex_curves.items()
        for number, side in enumerate(part.sides)
    }

    def rule(_: Any, row: int, number: int) -> Any:
        per_p, per_q, bound_mva = sides[row, number]
        excess = per_p * model.p_resource[row] + per_q * model.q_resource[row]
        lifted = model.q_curve_boxed[row]
        return (1 - lifted) * (excess - bound_mva / base_mva) - lifted <= 0

    if sides:
        model.q_curve = pyo.Constraint(list(sides), rule=rule)
    if rows := elements.keeps_power_factor:
        ratios = elements.fixed_q_per_p.tolist()
        model.fixed_power_factor = pyo.Constraint(
            rows, rule=lambda _, r: model.q_resource[r] - ratios[r] * model.p_resource[r] == 0
        )


def fill_from_curve(row: Row) -> None:
    """A resource with a curve has all of the curve's Q, unless it has limits of its own."""
    if row["q_curve"]:
        curve = read_curve(row["q_curve"])
        fill_limits(row, Q_LIMITS, float(curve.min_q_mvar.min()), float(curve.max_q_mvar.max()))


def check_capability(row: Row, where: str) -> Iterator[str]:
    """Refuse a resource that its curve leaves no point. Yields what is left out of the curve."""
    if not row["q_at_night"] and row["kind"] != "generator":
        raise InputError(f"{where}: q_at_night is for a generator, not for a {row['kind']}")
    if not row["q_curve"] or not row["flexible"]:
        return
    curve: QCurve = read_curve(row["q_curve"])
    part = curve.convex_part(row["min_p_mw"], row["max_p_mw"])
    is_cut = any(not per_q for _, per_q, _ in part.sides)
    if row["min_q_mvar"] > part.max_q_mvar or row["max_q_mvar"] < part.min_q_mvar:
        raise InputError(f"{where}: no Q within min_q_mvar and max_q_mvar is on its q_curve")
    if part.share < _WHOLE or is_cut:
        text = f"the capability curve is not convex, so {part.share:.1%} of its area is used"
        if part.min_p_mw > row["min_p_mw"]:
            text += f", and P stays above {part.min_p_mw:g} MW while it can"
        if part.max_p_mw < row["max_p_mw"]:
            text += f", and P stays below {part.max_p_mw:g} MW while it can"
        yield text
