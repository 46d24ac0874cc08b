"""report.html: a run or a study on one page that needs no other file and no network."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from quickflex_core.errors import InputError
from quickflex_core.io.files.writing import replace_file

REPORT = "report.html"


def write_report(folder: str | Path) -> Path:
    """Write the report of the run or study in a folder, and return its path."""
    from quickflex_scenarios.output.report.run import run_page
    from quickflex_scenarios.output.report.study import study_page
    from quickflex_scenarios.output.result_files import ResultFiles

    files = ResultFiles(Path(folder))
    if not files.summary:
        raise InputError(f"{folder}: has no summary.json; only runs and studies have a report")
    with files.reading("summary.json"):
        page = study_page(files) if files.is_study else run_page(files)
    path, draft = files.path / REPORT, files.path / f".{REPORT}.{os.getpid()}.part"
    try:
        replace_file(path, page.encode(errors="backslashreplace"), draft)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return path


def try_report(folder: str | Path, notify: Callable[[str], None]) -> None:
    """Write the report, or say why not: no fault of the report's may cost the results."""
    try:
        write_report(folder)
    except Exception as error:
        cause = str(error) or type(error).__name__
        notify(
            f"the results are saved, but there is no new report ({cause}); "
            f"`quickflex report {folder}` tries again"
        )
