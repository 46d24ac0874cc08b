"""Scenarios: read one, and run it as a co-simulation."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from quickflex_agents.errors import RunError
    from quickflex_scenarios.loading import load_scenario
    from quickflex_scenarios.report import write_report
    from quickflex_scenarios.results import load_results
    from quickflex_scenarios.runner import run_scenario
    from quickflex_scenarios.schema import Scenario
    from quickflex_scenarios.study.runner import run_study

__all__ = [
    "RunError",
    "Scenario",
    "load_results",
    "load_scenario",
    "run_scenario",
    "run_study",
    "write_report",
]

# Imported on first use, so that the command line starts quickly.
_MODULES = {
    "RunError": "quickflex_agents.errors",
    "Scenario": "quickflex_scenarios.schema",
    "load_results": "quickflex_scenarios.results",
    "load_scenario": "quickflex_scenarios.loading",
    "run_scenario": "quickflex_scenarios.runner",
    "run_study": "quickflex_scenarios.study.runner",
    "write_report": "quickflex_scenarios.report",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)
