"""report.html: a run or a study on one page that needs no other file and no network."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from quickflex_core.errors import InputError
from quickflex_core.io.files.writing import replace_file

REPORT = "report.html"


def write_report(folder: str | Path) -> Path:
    """Write the report of the run or study in a folder, and return its path.

    A study's cases get theirs too.
    """
    return _write(Path(folder), renews_cases=True)


def _write(folder: Path, *, renews_cases: bool) -> Path:
    from quickflex_scenarios.output.report.run import run_page
    from quickflex_scenarios.output.report.study import study_page
    from quickflex_scenarios.output.result_files import ResultFiles

    files = ResultFiles(folder)
    if not files.summary:
        raise InputError(f"{folder}: has no summary.json; only runs and studies have a report")
    with files.reading("summary.json"):
        if files.is_study:
            names = set(files.table("study.csv")["case"])
            page = study_page(files, _case_reports(folder, names, renews=renews_cases))
        else:
            page = run_page(files)
    path, draft = files.path / REPORT, files.path / f".{REPORT}.{os.getpid()}.part"
    try:
        replace_file(path, page.encode(errors="backslashreplace"), draft)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return path


def _case_reports(study: Path, names: Collection[str], *, renews: bool) -> dict[str, str]:
    """The relative address of each case's report. One that cannot be written has none."""
    addresses = {}
    for folder in (each for each in study.glob("cases/*") if each.name in names):
        if renews or not (folder / REPORT).is_file():
            with suppress(InputError):  # as of a case that failed before its first interval
                write_report(folder)
        if (folder / REPORT).is_file():
            addresses[folder.name] = f"cases/{quote(folder.name)}/{REPORT}"
    return addresses


def try_report(folder: str | Path, notify: Callable[[str], None]) -> None:
    """Write the report, or say why not: no fault of the report's may cost the results."""
    try:
        _write(Path(folder), renews_cases=False)
    except Exception as error:
        cause = str(error) or type(error).__name__
        notify(
            f"the results are saved, but there is no new report ({cause}); "
            f"`quickflex report {folder}` tries again"
        )
