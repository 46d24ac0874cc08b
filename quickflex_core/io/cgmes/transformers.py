"""Transformers' impedances and admittances, whose signs the converter drops end by end."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

from quickflex_core.io.cgmes.model import Model
from quickflex_core.io.cgmes.nodes import bus_of_terminal
from quickflex_core.io.pandapower.tables import Net

_END = "PowerTransformerEnd"
_STAND_IN_MVA = 100.0  # only a base for the impedance


def fill_in(model: Model) -> None:
    ends = model.ids(_END)
    rated_mva = model.number("ratedS", ends).where(lambda mva: mva > 0)
    largest_mva = rated_mva.groupby(model.text("PowerTransformer", ends)).transform("max")
    model.hand_over(_END, "ratedS", rated_mva.fillna(largest_mva).fillna(_STAND_IN_MVA))
    for part in "rxgb":
        model.hand_over(_END, part, model.number(part, ends).fillna(0))


def per_unit_ends(model: Model) -> pd.DataFrame:
    """Each end as the converter is about to see it, on 1 MVA, and each transformer's in order."""
    given = model.handed(_END)
    ends = given[["r", "x", "g", "b", "ratedU", "endNumber"]].apply(pd.to_numeric).astype(float)
    ends[["r", "x"]] = ends[["r", "x"]].div(ends.ratedU**2, axis=0)
    ends[["g", "b"]] = ends[["g", "b"]].mul(ends.ratedU**2, axis=0)
    return ends.assign(transformer=given.PowerTransformer).sort_values("endNumber")


def join_ends(model: Model, ends: pd.DataFrame) -> pd.DataFrame:
    """The ends with the whole impedance of two windings at the first, where CGMES wants it.

    Two shares of one sign are each at their own voltage. Opposite signs are no such shares, and
    have no agreed meaning: they are added as they stand, as in PowSyBl.
    """
    group, ends = ends.transformer, ends.copy()
    is_first, count = ~group.duplicated(), group.map(group.value_counts())
    is_opposed = (count == 2) & (np.sign(ends.x).groupby(group).transform("prod") < 0)
    model.notice(
        group[is_opposed & group.isin(model.connected)],
        "The reactances of the two ends have opposite signs, so their ohms are added at the first "
        "end's voltage, as PowSyBl does",
    )
    unreferred = ((ends.ratedU / ends.ratedU.groupby(group).transform("first")) ** 2).where(
        is_opposed, 1.0
    )
    for part in "rx":
        total = (ends[part] * unreferred).groupby(group).transform("sum").where(is_first, 0.0)
        ends[part] = total.where(count == 2, ends[part])
        model.hand_over(_END, part, (total * ends.ratedU**2)[count == 2])
    pairs = ends.x.groupby(group).transform("sum") - ends.x
    model.refuse(
        group[(count == 3) & (pairs < 0) & group.isin(model.connected)],
        "a negative reactance between two of three windings is not modelled",
    )
    return ends


def mend_signs(net: Net, ends: pd.DataFrame) -> None:
    rows = net.trafo
    signs = ends[["r", "x"]].groupby(ends.transformer).sum().reindex(rows.origin_id)
    table = net.get("trafo_characteristic_table")
    for column, part in (("vkr_percent", "r"), ("vk_percent", "x")):
        rows[column] = np.copysign(rows[column], signs[part].to_numpy())
        if table is not None and "id_characteristic_table" in rows:
            turned = table.id_characteristic.isin(rows.id_characteristic_table[rows[column] < 0])
            table.loc[turned, column] = -table.loc[turned, column].abs()


def set_admittances(model: Model, net: Net, ends: pd.DataFrame) -> None:
    """pandapower's magnetising branch can only draw, so an end that gives power is a shunt."""
    gives = (ends.b > 0) | (ends.g < 0)
    drawn = ends[["g", "b"]].mul(~gives, axis=0).groupby(ends.transformer).sum()
    for table, rating in (("trafo", "sn_mva"), ("trafo3w", "sn_hv_mva")):
        rows = net[table]
        g_mw, b_mvar = drawn.reindex(rows.origin_id).to_numpy().T
        rows["pfe_kw"], rows["i0_percent"] = 1e3 * g_mw, 100 * np.hypot(g_mw, b_mvar) / rows[rating]
    _add_shunts(model, net, ends[gives & ends.transformer.isin(model.connected)])


def _add_shunts(model: Model, net: Net, ends: pd.DataFrame) -> None:
    """At the end's own bus; or if that end is open, at one that is connected."""
    every = model.ids(_END)
    closed = every[model.text("Terminal", every).map(model.terminals.is_connected).eq(True)]
    other = closed.to_series().groupby(model.text("PowerTransformer", closed)).first()
    at = ends.index.to_series().where(ends.index.isin(closed), ends.transformer.map(other))
    if len(at):
        buses = model.text("Terminal", at).map(bus_of_terminal(model, net)).to_numpy(int)
        powers = (-ends.b.to_numpy(), ends.g.to_numpy())
        rated_kv = model.number("ratedU", at).to_numpy()
        pp.create_shunts(net, buses, *powers, vn_kv=rated_kv, max_step=np.nan)
