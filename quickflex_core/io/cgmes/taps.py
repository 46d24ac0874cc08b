"""Tap changers. One ratio tap changer of a transformer can move; the others are built into it.

The converter keeps only one at each winding, and misreads a symmetrical phase shifter. The formulas
are those of ENTSO-E's "Phase Shift Transformers Modelling".
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from quickflex_core.io.cgmes.model import Model
from quickflex_core.io.pandapower.tables import WINDINGS, Net

_RATIO = "RatioTapChanger"
_PHASE = [f"PhaseTapChanger{x}" for x in ("Linear", "Symmetrical", "Asymmetrical", "Tabular")]


def take_solved_positions(model: Model) -> pd.Series:
    """No controller runs, so taps and shunts stand where the solved state left them, if it says."""
    positions, moved = [], []
    shunts = ["LinearShuntCompensator", "NonlinearShuntCompensator"]
    for kinds, own, usual, state, link, solved in (
        ([_RATIO, *_PHASE], "step", "normalStep", "SvTapStep", "TapChanger", "position"),
        (
            shunts,
            "sections",
            "normalSections",
            "SvShuntCompensatorSections",
            "ShuntCompensator",
            "sections",
        ),
    ):
        ids, states = model.ids(*kinds), model.ids(state)
        given = model.number(own, ids).fillna(model.number(usual, ids))
        found = model.number(solved, states).groupby(model.text(link, states)).first()
        position = found.reindex(ids).fillna(given).round()
        model.refuse(ids[position.isna()], f"its {own} is missing")
        for kind in kinds:
            model.hand_over(kind, own, position)
        moved += list(ids[abs(position - given) > 0.5])
        positions.append(position)
    model.notice(moved, "These stand where the solved state (SV) has them, and not as in SSH")
    return positions[0]


def set_aside(model: Model, positions: pd.Series) -> pd.Series:
    """Keep the changers that cannot move from the converter. Gives their ratio by winding."""
    ratio_ids, every = model.ids(_RATIO), model.ids(_RATIO, *_PHASE)
    is_placed = model.text("TransformerEnd", every).isin(model.ids("PowerTransformerEnd"))
    model.refuse(every[~is_placed], "its winding is in none of the files")
    on_load_first = (
        model.flag("ltcFlag", ratio_ids, True).sort_values(ascending=False, kind="stable").index
    )
    transformer = model.text("PowerTransformer", model.text("TransformerEnd", on_load_first))
    points = model.ids("RatioTapChangerTablePoint")
    # The converter would lose the sign at a step that turns an impedance round.
    turns = (model.number("x", points) <= -100) | (model.number("r", points) < -100)
    tables = model.text("RatioTapChangerTable", points[turns]).dropna()
    is_turned = model.text("RatioTapChangerTable", on_load_first).isin(tables)
    fixed = on_load_first[transformer.duplicated() | is_turned].append(model.ids(*_PHASE))
    for kind in (_RATIO, *_PHASE):
        table = model.parser.cim["eq"][kind]
        model.parser.cim["eq"][kind] = table[~table.rdfId.isin(fixed)]
    for part in "rx":  # the converter passes over a table without these
        model.hand_over("RatioTapChangerTablePoint", part, model.number(part, points).fillna(0))
    for name in ratio_ids.difference(fixed):  # nor does it read a table's g and b
        if len(point := _point(model, pd.Index([name]), positions[name])):
            _scale_ends(model, _ends(model, pd.Index([name])), point, "gb")
    ratios = [_apply(model, pd.Index([name]), positions[name]) for name in fixed]
    model.notice(fixed, "Phase shifters, and a transformer's further tap changers, cannot move")
    ends = model.text("TransformerEnd", fixed).to_numpy()
    return pd.Series(ratios, ends, dtype=object).groupby(level=0).prod().astype(complex)


def _apply(model: Model, changer: pd.Index, position: float) -> complex:
    """The changer's ratio. What it does to the impedance is handed to the converter."""

    def given(attribute: str) -> float:
        return float(model.number(attribute, changer).iloc[0])

    kind = model.kind[changer[0]]
    if len(point := _point(model, changer, position)):
        _scale_ends(model, _ends(model, changer), point, "rxgb")
        angle_rad = np.radians(model.number("angle", point).fillna(0).iloc[0])
        return model.number("ratio", point).fillna(1).iloc[0] * np.exp(1j * angle_rad)
    steps = np.array([position, given("lowStep"), given("highStep")]) - given("neutralStep")
    if kind == _RATIO:
        ratios = 1 + steps * given("stepVoltageIncrement") / 100
    elif kind.endswith("Linear"):
        ratios = np.exp(1j * np.radians(steps * given("stepPhaseShiftIncrement")))
    elif kind.endswith("Asymmetrical"):
        turn = np.exp(1j * np.radians(given("windingConnectionAngle")))
        ratios = 1 + steps * given("voltageStepIncrement") / 100 * turn
    else:
        ratios = np.exp(2j * np.arctan(steps * given("voltageStepIncrement") / 200))
    model.refuse(changer[: int(not np.isfinite(ratios[0]))], "the size of its steps is missing")
    own = pd.Index(model.text("TransformerEnd", changer))
    least_ohm = given("xMin") if given("xMin") > 0 else model.number("x", own).iloc[0]
    shape = (
        np.tan(np.angle(ratios)) if kind.endswith("Asymmetrical") else np.sin(np.angle(ratios) / 2)
    )
    if 0 < least_ohm <= given("xMax") and shape.any():
        x_ohm = least_ohm + (given("xMax") - least_ohm) * (shape[0] / abs(shape).max()) ** 2
        model.hand_over("PowerTransformerEnd", "x", pd.Series(x_ohm, own))
    return complex(ratios[0])


def _point(model: Model, changer: pd.Index, position: float) -> pd.Index:
    """The point of the changer's table at the position; none if it has no table."""
    table = "RatioTapChangerTable" if model.kind[changer[0]] == _RATIO else "PhaseTapChangerTable"
    if pd.isna(own := model.text(table, changer).iloc[0]):
        return changer[:0]
    points = model.ids(f"{table}Point")
    points = points[model.text(table, points) == own]
    point = points[model.number("step", points) == position][:1]
    if len(points) and not len(point):
        model.refuse(changer, f"its table lacks the step {position:g}")
    return point


def _ends(model: Model, changer: pd.Index) -> pd.Index:
    """Those that a table changes: both of two windings, or the changer's own of three."""
    own = pd.Index(model.text("TransformerEnd", changer))
    ends = model.ids("PowerTransformerEnd")
    ends = ends[model.text("PowerTransformer", ends) == model.text("PowerTransformer", own).iloc[0]]
    return ends if len(ends) == 2 else own


def _scale_ends(model: Model, ends: pd.Index, point: pd.Index, parts: str) -> None:
    """A table's point gives each part as a change in percent."""
    for part in parts:
        factor = 1 + model.number(part, point).fillna(0).iloc[0] / 100
        given = pd.to_numeric(model.handed("PowerTransformerEnd")[part][ends])
        model.hand_over("PowerTransformerEnd", part, given * factor)


def build_in(net: Net, ratios: pd.Series, solved_degree: pd.Series) -> None:
    """Put the ratios of `set_aside` into the transformers' voltages and shifts."""
    for table, sides in WINDINGS.items():
        rows = net[table]
        ratio = {
            side: ratios.reindex(rows[f"PowerTransformerEnd_id_{side}"], fill_value=1).to_numpy()
            for side in sides
        }
        for side in sides:
            rows[f"vn_{side}_kv"] *= abs(ratio[side])
        for side in sides[1:]:
            column = "shift_degree" if table == "trafo" else f"shift_{side}_degree"
            shift = np.angle(ratio["hv"] / ratio[side], deg=True)
            # Most tools solve without the vector groups, and the infeeds' angles are then so too.
            solved = rows.hv_bus.map(solved_degree) - rows[f"{side}_bus"].map(solved_degree) - shift
            is_left_out = np.cos(np.radians(solved)) > np.cos(np.radians(solved - rows[column]))
            rows[column] = rows[column].mask(is_left_out, 0.0) + shift
