"""Flexibility regions of distribution grids. docs/python.md describes these public names."""

from __future__ import annotations

from typing import TYPE_CHECKING

from quickflex_core.base.lazy_exports import lazy_exports
from quickflex_core.errors import InfeasibleError, InputError, SolveError

if TYPE_CHECKING:
    from quickflex_core.comparison import Comparison, compare
    from quickflex_core.dispatch import Dispatch, Dispatcher, Offer
    from quickflex_core.forecast.model import Forecast
    from quickflex_core.forecast.reading import apply_values, read_forecast
    from quickflex_core.grid.conditions import Conditions
    from quickflex_core.grid.model import Grid
    from quickflex_core.io.pandapower.to_net import to_pandapower
    from quickflex_core.io.prepare import prepare_grid
    from quickflex_core.io.summary import inspect_grid
    from quickflex_core.powerflow.balanced import PowerFlow
    from quickflex_core.powerflow.flow import power_flow
    from quickflex_core.region.methods import rival_region
    from quickflex_core.region.result import Disaggregation, Region
    from quickflex_core.region.tracker import RegionTracker
    from quickflex_core.shortcuts import disaggregate, find_region, solve_dispatch, track

__all__ = [
    "Comparison",
    "Conditions",
    "Disaggregation",
    "Dispatch",
    "Dispatcher",
    "Forecast",
    "Grid",
    "InfeasibleError",
    "InputError",
    "Offer",
    "PowerFlow",
    "Region",
    "RegionTracker",
    "SolveError",
    "apply_values",
    "compare",
    "disaggregate",
    "find_region",
    "inspect_grid",
    "power_flow",
    "prepare_grid",
    "read_forecast",
    "rival_region",
    "solve_dispatch",
    "to_pandapower",
    "track",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        ".comparison": ["Comparison", "compare"],
        ".dispatch": ["Dispatch", "Dispatcher", "Offer"],
        ".grid.conditions": ["Conditions"],
        ".forecast.model": ["Forecast"],
        ".forecast.reading": ["apply_values", "read_forecast"],
        ".grid.model": ["Grid"],
        ".io.prepare": ["prepare_grid"],
        ".powerflow.balanced": ["PowerFlow"],
        ".powerflow.flow": ["power_flow"],
        ".io.summary": ["inspect_grid"],
        ".io.pandapower.to_net": ["to_pandapower"],
        ".region.methods": ["rival_region"],
        ".region.result": ["Disaggregation", "Region"],
        ".region.tracker": ["RegionTracker"],
        ".shortcuts": ["disaggregate", "find_region", "solve_dispatch", "track"],
    },
)
