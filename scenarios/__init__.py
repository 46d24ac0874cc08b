"""Scenarios, studies and their results. docs/python.md describes these public names."""

from __future__ import annotations

from typing import TYPE_CHECKING

from quickflex_core.base.lazy_exports import lazy_exports

if TYPE_CHECKING:
    from quickflex_agents.errors import RunError
    from quickflex_scenarios.output.plots.region import plot_region
    from quickflex_scenarios.output.report import write_report
    from quickflex_scenarios.output.results import load_results
    from quickflex_scenarios.run.loading import load_scenario
    from quickflex_scenarios.run.runner import run_scenario
    from quickflex_scenarios.run.schema import Scenario
    from quickflex_scenarios.study.runner import run_study

__all__ = [
    "RunError",
    "Scenario",
    "load_results",
    "load_scenario",
    "plot_region",
    "run_scenario",
    "run_study",
    "write_report",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "quickflex_agents.errors": ["RunError"],
        ".run.loading": ["load_scenario"],
        ".output.plots.region": ["plot_region"],
        ".output.report": ["write_report"],
        ".output.results": ["load_results"],
        ".run.runner": ["run_scenario"],
        ".run.schema": ["Scenario"],
        ".study.runner": ["run_study"],
    },
)
