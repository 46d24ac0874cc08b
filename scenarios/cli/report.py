"""quickflex report"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from quickflex_scenarios.cli import common
from quickflex_scenarios.output import terminal
from quickflex_scenarios.output.report import write_report


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of a run or a study.")],
    as_json: common.JsonOption = False,
) -> None:
    """Write a result folder's report.html again, even while its run goes on."""
    path = write_report(folder)
    if as_json:
        terminal.print_json({"report": str(path)})
    else:
        terminal.print_text(f"The report is in {path}")
