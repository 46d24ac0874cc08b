"""One series as it was read, and several of them as one forecast."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.base.names import fold
from quickflex_core.errors import InputError
from quickflex_core.forecast.model import MAX_INTERVALS, on_other_edges
from quickflex_core.io.files.dates import iso_time
from quickflex_core.io.size_limits import MAX_CELLS


@dataclass(frozen=True, eq=False)
class Part:
    """Evenly spaced rows, in the units of the forecast's columns."""

    source: str
    names: list[str]
    starts_s: Ints
    step_s: int | None  # unknown for a single row
    values: Floats
    notices: list[str] = field(default_factory=list)
    row_name: Callable[[int], str] | None = None

    def where(self, row: int) -> str:
        """A row, for a message."""
        if self.row_name:
            return self.row_name(row)
        return f"{self.source}, at {iso_time(self.starts_s[row])}"


@dataclass(frozen=True, eq=False)
class _Block:
    """Columns that share their times."""

    source: str
    names: list[str]
    edges_s: Ints
    values: Floats

    @property
    def span(self) -> str:
        return f"{self.source} covers {iso_time(self.edges_s[0])} to {iso_time(self.edges_s[-1])}"


def joined(parts: Sequence[Part], source: str) -> Part:
    """The time that all the parts cover, in steps that fit each of them."""
    if len(parts) == 1:
        return parts[0]
    notices = [notice for part in parts for notice in part.notices]
    usual_s = min((part.step_s for part in parts if part.step_s), default=None)
    alike = defaultdict(list)
    for part in parts:
        edges_s = np.append(part.starts_s, part.starts_s[-1] + (part.step_s or usual_s or 1))
        block = _Block(part.source, part.names, edges_s, part.values)
        alike[tuple(map(fold, part.names))].append(block)
    blocks = [_end_to_end(each) for each in alike.values()]
    last_in = max(blocks, key=lambda block: block.edges_s[0])
    first_out = min(blocks, key=lambda block: block.edges_s[-1])
    start_s, end_s = int(last_in.edges_s[0]), int(first_out.edges_s[-1])
    if start_s >= end_s:
        years = [iso_time(block.edges_s[0])[:4] for block in (last_in, first_out)]
        hint = " The option 'year' lays a series on another year." * (years[0] != years[1])
        raise InputError(
            f"{source}: the series have no time in common: {last_in.span}, and "
            f"{first_out.span}.{hint}"
        )
    if any(block.edges_s[0] < start_s or block.edges_s[-1] > end_s for block in blocks):
        notices.append(
            f"{source}: the series have {iso_time(start_s)} to {iso_time(end_s)} in common, "
            "and only that is used."
        )
    inside = [each.edges_s[(each.edges_s > start_s) & (each.edges_s <= end_s)] for each in blocks]
    step_s = int(np.gcd.reduce(np.concatenate(inside) - start_s))
    names = [name for block in blocks for name in block.names]
    if (count := (end_s - start_s) // step_s) > min(MAX_INTERVALS, MAX_CELLS // len(names)):
        raise InputError(
            f"{source}: the series' times only meet in steps of {step_s / 60:g} minutes, and "
            f"{count:,} rows of {len(names):,} columns are past the limit"
        )
    edges_s = start_s + step_s * np.arange(count + 1)
    values = np.hstack(
        [on_other_edges(each.edges_s, each.values, edges_s, each.names) for each in blocks]
    )
    return Part(source, names, edges_s[:-1], usual_s and step_s, values, notices)


def _end_to_end(blocks: list[_Block]) -> _Block:
    """Files for the same columns, such as one for each month."""
    whole, *others = sorted(blocks, key=lambda block: block.edges_s[0])
    for block in others:
        if block.edges_s[0] != whole.edges_s[-1]:
            fault = "overlap" if block.edges_s[0] < whole.edges_s[-1] else "leave a gap"
            raise InputError(
                f"two series both set {block.names[0]}, and {fault}: {whole.span}, and {block.span}"
            )
        whole = _Block(
            f"{whole.source} with {block.source}",
            whole.names,
            np.append(whole.edges_s, block.edges_s[1:]),
            np.vstack([whole.values, block.values]),
        )
    return whole
