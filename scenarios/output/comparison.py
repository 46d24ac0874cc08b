"""Comparisons as text, as CSV, and as a folder of tables and figures."""

from __future__ import annotations

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO, get_args

from quickflex_core.base.names import listing
from quickflex_core.comparison.result import Comparison, Entry, Table, Vertex
from quickflex_scenarios.output.terminal import print_table

_MEASURES = [
    "solves",
    "last gain",
    "time (ms)",
    "area",
    "of exact (%)",
    "outside (%)",
    "missed (%)",
]


def print_comparison(comparison: Comparison, *, vertices: bool = False) -> None:
    """Print both tables and what the AC power flow finds; if asked, every vertex too."""
    exact = comparison.formulations[0].region.formulation
    print_table(
        ["formulation", "status", *_MEASURES],
        [[entry.region.formulation, *_measures(entry)] for entry in comparison.formulations],
        title=f"{comparison.grid}: formulations, against {exact} (area in MW·Mvar)",
    )
    print_table(
        ["method", "status", *_MEASURES],
        [[entry.method, *_measures(entry)] for entry in comparison.methods],
        title=f"Methods on {exact}, at equal solves",
    )
    groups: dict[str, list[Vertex]] = {}
    for vertex in comparison.vertices:
        groups.setdefault(vertex.formulation, []).append(vertex)
    headers = ["formulation", "vertices", "break a limit", "worst error (MVA)"]
    print_table(
        [*headers, "most false losses (MVA)", "highest loading (%)", "voltages (pu)"],
        [[name, *_verdict(group)] for name, group in groups.items()],
        title="The AC power flow at the vertices' set points",
    )
    for name, group in groups.items() if vertices else ():
        headers = ["P (MW)", "Q (Mvar)", "AC P", "AC Q", "cone slack (MVA²)", "in"]
        print_table(
            [*headers, "limits that bind", "limits that the AC power flow breaks"],
            map(_explanation, group),
            title=f"The vertices of {name}",
        )


def _rounded(value: float | None, digits: int, scale: float = 1.0) -> float | None:
    return None if value is None else round(scale * value, digits)


def _measures(entry: Entry) -> list[Any]:
    region = entry.region
    gain = None if entry.last_gain is None else float(f"{entry.last_gain:.2g}")
    shares = (entry.area_ratio, entry.outside_share, entry.missed_share)
    work = [region.solves, gain, round(1e3 * region.seconds, 1)]
    return [region.status, *work, region.area, *(_rounded(share, 2, 100) for share in shares)]


def _verdict(group: list[Vertex]) -> list[Any]:
    def known(name: str) -> list[float]:
        return [value for vertex in group if (value := getattr(vertex, name)) is not None]

    losses = zip(known("false_losses_mw"), known("false_losses_mvar"), strict=True)
    low, high = known("ac_vm_min_pu"), known("ac_vm_max_pu")
    return [
        len(group),
        sum(bool(vertex.ac_violations) for vertex in group),
        _rounded(max(known("ac_error_mva"), default=None), 4),
        _rounded(max((abs(complex(*pair)) for pair in losses), default=None), 4),
        _rounded(max(known("ac_max_loading_percent"), default=None), 1),
        f"{min(low):.4f} to {max(high):.4f}" if low else "",
    ]


def _explanation(vertex: Vertex) -> list[Any]:
    figures = (vertex.p_mw, vertex.q_mvar, vertex.ac_p_mw, vertex.ac_q_mvar, vertex.cone_slack_mva2)
    limits = (listing(list(vertex.binding), 2), listing(list(vertex.ac_violations), 1))
    return [*figures, vertex.cone_branch or "", *limits]


def write_csv(file: TextIO, comparisons: Sequence[Comparison], tables: Sequence[Table]) -> None:
    """Write these tables, which must have the same columns, as one."""
    rows = [
        {"grid": comparison.grid, "table": table} | row
        for comparison in comparisons
        for table in tables
        for row in comparison.rows(table)
    ]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(_cell, row.values()) for row in rows)


def _cell(value: Any) -> Any:
    value = "; ".join(value) if isinstance(value, tuple) else value
    # A spreadsheet would run a name that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def write_folder(folder: Path, comparisons: Sequence[Comparison]) -> None:
    """Write each table as CSV, them all as JSON, and each figure in every format."""
    from quickflex_scenarios.output.plots.comparison import PANELS, plot_panels

    folder.mkdir(parents=True, exist_ok=True)
    for table in get_args(Table):
        with (folder / f"{table}.csv").open("w", newline="", encoding="utf-8") as file:
            write_csv(file, comparisons, [table])
    text = json.dumps([comparison.to_dict() for comparison in comparisons], allow_nan=False)
    (folder / "comparisons.json").write_text(text, encoding="utf-8")
    for name in PANELS:
        save_in_every_format(plot_panels(name, comparisons), folder / name)


def save_in_every_format(figure: Any, stem: Path) -> None:
    """Save a figure as PNG, SVG and PDF."""
    from matplotlib import rc_context

    from quickflex_scenarios.output.plots.style import save_figure

    # Journals refuse the Type 3 fonts that a PDF would get by default.
    with rc_context({"pdf.fonttype": 42}):
        for suffix in (".png", ".svg", ".pdf"):
            save_figure(figure, stem.with_name(stem.name + suffix))
            figure.set_layout_engine("none")  # laying it out once is enough
