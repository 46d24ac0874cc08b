"""`quickflex inspect`: what was read from a grid, and its power flow."""

from __future__ import annotations

from typing import Any

from quickflex_core.errors import InfeasibleError
from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.common import GridArgument, GridFlags, JsonOption
from quickflex_scenarios.output import terminal

_MOST_ROWS = 40
_UNITS = {"vm_pu": ("pu", 1.0), "loading": ("%", 100.0), "unbalance_percent": ("% unbalance", 1.0)}
_RESOURCE_COLUMNS = {
    "min_p_mw": "min P (MW)",
    "max_p_mw": "max P (MW)",
    "min_q_mvar": "min Q (Mvar)",
    "max_q_mvar": "max Q (Mvar)",
    "rating_mva": "rating (MVA)",
}


@common.with_grid_flags
def inspect(grid: GridArgument, grid_flags: GridFlags, as_json: JsonOption = False) -> None:
    """Show a grid's size, its flexible resources and its base-case power flow."""
    from quickflex_core.io.summary import inspect_grid

    facts = inspect_grid(common.open_grid(grid, grid_flags))
    if as_json:
        terminal.print_json(facts)
    else:
        _print_tables(facts)
    if facts["power_flow"] is None:
        raise InfeasibleError(facts["message"])


def _print_tables(facts: dict[str, Any]) -> None:
    from quickflex_core.base.names import listing

    tables: dict[str, list[str]] = {}
    for name in facts["elements"]:
        tables.setdefault(name.partition(":")[0], []).append(name)
    summed = sum(each["in_exchange"] for each in facts["infeeds"])
    pcc = f"bus {facts['pcc']}, at {facts['vm_pcc_pu']:.4g} pu"
    rows = [
        ("buses", f"{facts['buses']}, {'radial' if facts['radial'] else 'meshed'}"),
        ("branches", str(facts["branches"])),
        ("PCC", f"the sum of {summed} infeeds" if summed > 1 else pcc),
        ("demand", f"{facts['demand_mw']:.5g} MW"),
        *((f"{table}:*", listing(ids, 4)) for table, ids in tables.items()),
    ]
    terminal.print_table(("", ""), rows, title=facts["name"])
    if flow := facts["power_flow"]:
        loading = flow["max_loading_percent"]
        rows = [
            ("into the grid", f"{flow['p_mw']:.5g} MW, {flow['q_mvar']:.5g} Mvar"),
            ("losses", f"{flow['losses_mw']:.5g} MW"),
            ("voltage", f"{flow['vm_min_pu']:.4f} to {flow['vm_max_pu']:.4f} pu"),
            ("highest loading", f"{loading:.1f}% of its limit" if loading else "-"),
        ]
        rows += [
            (f"phase {name}", f"{each['vm_min_pu']:.4f} to {each['vm_max_pu']:.4f} pu")
            for name, each in flow.get("phases", {}).items()
        ]
        if unbalance := flow.get("max_unbalance_percent"):
            rows.append(("highest unbalance", f"{unbalance:.2f}%"))
        title = "Base-case power flow" + (", by phase" if "phases" in flow else "")
        terminal.print_table(("", ""), rows, title=title)
    _print_infeeds(facts)
    broken = [
        (found["id"], unit, *(factor * found[key] for key in ("value", "limit", "excess")))
        for found in facts["violations"]
        for unit, factor in [_UNITS[found["quantity"]]]
    ]
    _print_first(("element", "unit", "value", "limit", "beyond by"), broken, "Limits broken")
    has_phases = any("phases" in resource for resource in facts["resources"])
    names = ("id", "kind", "bus", *(["phases"] if has_phases else []))
    keys = (*names, *_RESOURCE_COLUMNS)
    resources = [tuple(resource[key] for key in keys) for resource in facts["resources"]]
    _print_first((*names, *_RESOURCE_COLUMNS.values()), resources, "Flexible resources")
    headers = ("id", "kind", "position", "lowest", "highest", "cost of a step")
    _print_first(headers, [tuple(each.values()) for each in facts["controls"]], "Controls in use")


def _print_infeeds(facts: dict[str, Any]) -> None:
    powers = (facts["power_flow"] or {}).get("infeeds", {})
    rows = [
        (x["id"], x["bus"], x["vm_pu"], x["va_degree"], *powers.get(x["id"], {}).values())
        for x in facts["infeeds"]
    ]
    headers = ("id", "bus", "voltage (pu)", "angle (°)", *(["P (MW)", "Q (Mvar)"] * bool(powers)))
    _print_first(headers, rows if len(rows) > 1 else [], "Infeeds")


def _print_first(headers: tuple[str, ...], rows: list[tuple[Any, ...]], title: str) -> None:
    if len(rows) > _MOST_ROWS:
        title += f": the first {_MOST_ROWS} of {len(rows)} (--json has all)"
    if rows:
        terminal.print_table(headers, rows[:_MOST_ROWS], title=title)
