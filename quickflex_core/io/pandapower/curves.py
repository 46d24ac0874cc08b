"""The reactive capability curves of a net's elements."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from quickflex_core.devices.q_curve import curve_text, read_curve
from quickflex_core.grid.model import Elements
from quickflex_core.io.pandapower.tables import Net, flags, numbers


def with_curves(net: Net, table: pd.DataFrame, part: Elements) -> Elements:
    """One table's elements with our column `q_curve`, or else with pandapower's own curves.

    As in pandapower, one of those replaces the Q limits, and is linear whatever its style.
    """
    own = table.get("q_curve", pd.Series("", table.index)).tolist()
    flagged, ids = flags(table, "reactive_capability_curve"), "id_q_capability_characteristic"
    texts, limits = [""] * len(table), np.array([part.min_q_mvar, part.max_q_mvar])
    for row, curve_id in enumerate(numbers(table, ids).tolist()):
        try:
            if isinstance(own[row], str | list) and own[row]:
                texts[row] = curve_text(own[row])
            elif flagged[row]:
                texts[row] = curve_text(_points(net, curve_id))
                curve, p_mw = read_curve(texts[row]), float(part.p_mw[row])
                widest = curve.min_q_mvar.min(), curve.max_q_mvar.max()
                limits[:, row] = widest if part.flexible[row] else curve.throughout(p_mw, p_mw)
        except ValueError as error:
            if part.flexible[row] or own[row] or not flagged[row]:
                raise ValueError(f"the capability curve of {part.ids[row]}: {error}") from None
    return replace(
        part,
        q_curve=np.array(texts, str),
        q_at_night=flags(table, "q_at_night", True),
        min_q_mvar=limits[0],
        max_q_mvar=limits[1],
    )


def _points(net: Net, curve_id: float) -> list[list[float]]:
    table = net.get("q_capability_curve_table")
    if isinstance(table, pd.DataFrame):
        table = table[numbers(table, "id_q_capability_curve") == curve_id]
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ValueError(
            f"q_capability_curve_table has no curve {curve_id:g}. Add it, or set "
            "reactive_capability_curve to false"
        )
    points = np.column_stack([numbers(table, x) for x in ("p_mw", "q_min_mvar", "q_max_mvar")])
    if len(points) == 1:  # the same range at every P
        points = np.array([points[0], points[0] + [1, 0, 0]])
    return points.tolist()
