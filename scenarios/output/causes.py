"""Why a run's DSOs went without set points, for its summary and its report."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from quickflex_scenarios.output.result_files import ResultFiles

_UNHEARD = {"missing", "stale", "late"}


class Causes(NamedTuple):
    """`fatal` says why the run's costs mean nothing, if so."""

    fallbacks: str = ""  # how many of each kind
    fatal: str = ""
    is_infeasible: bool = False


def find_causes(files: ResultFiles) -> Causes:
    """From the run's events."""
    summary, counts, first = files.summary, Counter[tuple[str, str]](), dict[str, str]()
    if not summary["totals"]["fallbacks"]:
        return Causes()
    for events in files.chunks("events.csv", ["dso", "kind", "detail"]):
        fallbacks = events[events["kind"] == "fallback"]
        counts.update(zip(fallbacks["dso"], fallbacks["detail"], strict=True))
        regions = events[events["kind"] == "region"].drop_duplicates("dso")
        first = dict(zip(regions["dso"], regions["detail"], strict=True)) | first
    kinds = Counter[str]()
    for (_, kind), count in counts.items():
        kinds[kind] += count
    text = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
    for name in summary["dsos"]:
        cause = first.get(name, "").partition(": ")[2]
        if counts[name, "infeasible"] == summary["intervals"]:
            fatal = f"DSO {name!r} has no operating point in any interval"
            return Causes(text, f"{fatal}, so the costs mean nothing. In the first: {cause}", True)
        if sum(counts[name, kind] for kind in (*_UNHEARD, "failed")) == summary["intervals"]:
            fatal = f"The TSO never had a region from DSO {name!r}, so the costs mean nothing"
            return Causes(text, f"{fatal}. {cause}".strip())
    return Causes(text)
