"""One case as a parcel that needs no shared disk, and what comes back."""

from __future__ import annotations

import json
import pickle
import signal
import traceback
import zlib
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any


@dataclass(frozen=True)
class Job:
    """`scenario` is packed and pickled, so that a job can be handed on without heavy imports."""

    name: str
    scenario: bytes
    modules: dict[str, bytes]
    version: str = field(default_factory=lambda: metadata.version("quickflex"))


@dataclass(frozen=True)
class Outcome:
    """A failed case has a `message`, and as many of its compressed files as it wrote."""

    message: str = ""
    summary: dict[str, Any] = field(default_factory=dict)
    audit: dict[str, float] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)


class Stopped(KeyboardInterrupt):
    """Ctrl-C or SIGTERM has ended a study."""

    def __init__(self, by: signal.Signals) -> None:
        super().__init__(f"stopped by {by.name}")
        self.by = by


def run_job(job: Job, scratch: str | None = None) -> Outcome:
    """Run a case in this process. Whatever goes wrong in it is the outcome's message."""
    with TemporaryDirectory(
        prefix="quickflex-case-", dir=scratch, ignore_cleanup_errors=True
    ) as folder:
        out, origins = Path(folder, "results"), dict[str, str]()
        message, audit, details = "", {}, {}
        try:
            audit = _run(job, out, origins)
        except (Exception, SystemExit) as error:
            ours = type(error).__module__.startswith("quickflex_")
            cause = error.__cause__ if type(error).__name__ == "RunError" else None
            # A run's advice to resume is not for a case.
            message = str(cause or error) if ours else f"{type(error).__name__}: {error}"
            details = {"error.txt": traceback.format_exc().encode(errors="backslashreplace")}
        files = {path.name: path.read_bytes() for path in out.glob("[!.]*")} | details
    files.pop("checkpoint.json", None)
    summary = json.loads(files.pop("summary.json", b"{}"))
    for path, origin in origins.items():
        message = message.replace(path, origin)
    packed = {name: zlib.compress(data, 1) for name, data in files.items()}
    return Outcome(message, summary if "format" in summary else {}, audit, packed)


def _run(job: Job, out: Path, origins: dict[str, str]) -> dict[str, float]:
    if job.version != (here := metadata.version("quickflex")):
        raise RuntimeError(f"the worker has QuickFlex {here}, and the study {job.version}")

    from threadpoolctl import threadpool_limits

    from quickflex_scenarios.run.runner import run_scenario
    from quickflex_scenarios.study.audit import audit_run
    from quickflex_scenarios.study.inputs import unpacked

    scenario, found = unpacked(pickle.loads(job.scenario), out.parent / "inputs")
    origins |= found
    summary = run_scenario(scenario, out, workers=1, report=False)
    if summary["status"] == "stopped":
        raise Stopped(signal.Signals[summary["message"].split()[-1]])
    with threadpool_limits(1):
        return audit_run(scenario, out)
