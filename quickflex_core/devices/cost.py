"""What an element costs an hour: the terms, and their sum as a Pyomo expression."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

DEFAULT_REACTIVE_PER_MVARH = 1.0


@dataclass(frozen=True, kw_only=True)
class Cost:
    """An element's cost an hour: the sum of these terms, with P and Q in the element's own sign."""

    fixed_per_h: float = 0.0
    per_mwh: float = 0.0  # times P
    per_mw2h: float = 0.0  # times P squared
    curtailment_per_mwh: float = 0.0  # times max_p_mw - P
    shift_per_mwh: float = 0.0  # times |P - forecast P|; for storage, times |P|
    reactive_per_mvarh: float = 0.0  # times |Q|
    per_mvarh: float = 0.0  # times Q
    per_mvar2h: float = 0.0  # times Q squared
    # A convex piecewise-linear term: the largest `slope * P + intercept` of these pairs.
    segments: tuple[tuple[float, float], ...] = ()

    def with_terms(self, **terms: float) -> Cost:
        """This cost with some terms changed. `per_mwh` replaces the piecewise-linear term too."""
        changed = replace(self, **terms)  # type: ignore[arg-type]
        return replace(changed, segments=()) if "per_mwh" in terms else changed


def cost_expression(
    block: Any,
    name: str,
    cost: Cost,
    p_mw: Any,
    q_mvar: Any,
    *,
    reference_p_mw: Any = 0.0,
    max_p_mw: Any = 0.0,
    unit_mva: float = 1.0,
    reach_mva: Any = None,
    segments_share: Any = 1.0,
) -> Any:
    """An element's cost an hour. `segments_share` multiplies the piecewise-linear term.

    Each kinked term gets a variable on `block`, in units of `unit_mva`, that equals the term once
    the cost is minimised. `reach_mva`, a bound on every power involved, caps those variables, for
    models that do not always minimise cost. Without a block the terms keep their kinks: exact at
    any point, but not for a solver.
    """
    # Imported late, here as in every device: reading a grid must not wait for Pyomo.
    from quickflex_core.base.modelling import pyo

    def largest(term: str, pieces: list[Any], offset_mva: float = 0.0) -> Any:
        if block is None:
            return pyo.expr.numeric_expr.MaxExpression(pieces)
        cap = None if reach_mva is None else (3 * reach_mva + offset_mva) / unit_mva + 0.1
        above = pyo.Var(bounds=(None, cap), initialize=0.0)
        block.add_component(f"{name}_{term}", above)
        holds = pyo.ConstraintList()
        block.add_component(f"{name}_{term}_holds", holds)
        for piece in pieces:
            holds.add(piece / unit_mva - above <= 0)
        return unit_mva * above

    total = cost.fixed_per_h + cost.per_mwh * p_mw + cost.per_mvarh * q_mvar
    if cost.per_mw2h or cost.per_mvar2h:
        total += cost.per_mw2h * p_mw**2 + cost.per_mvar2h * q_mvar**2
    if cost.curtailment_per_mwh:
        total += cost.curtailment_per_mwh * (max_p_mw - p_mw)
    if cost.shift_per_mwh:
        shift_mw = p_mw - reference_p_mw
        total += cost.shift_per_mwh * largest("shift", [shift_mw, -shift_mw])
    if cost.reactive_per_mvarh:
        total += cost.reactive_per_mvarh * largest("reactive", [q_mvar, -q_mvar])
    if cost.segments:
        steepest = max(abs(slope) for slope, _ in cost.segments) or 1.0
        pieces = [(slope * p_mw + intercept) / steepest for slope, intercept in cost.segments]
        offset_mva = max(abs(intercept) for _, intercept in cost.segments) / steepest
        total += segments_share * steepest * largest("segments", pieces, offset_mva)
    return total
