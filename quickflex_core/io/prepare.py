"""Open a grid, apply the user's options, and advise on what would leave it no region."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from quickflex_core.base.combinations import Where, given_keys, judge
from quickflex_core.base.names import listing
from quickflex_core.base.settings import validated
from quickflex_core.base.tables import refuse_where
from quickflex_core.devices.elements import Resource
from quickflex_core.errors import SolveError
from quickflex_core.grid.control_rows import is_control_row
from quickflex_core.grid.model import Grid, Role, as_stated
from quickflex_core.grid.options import GridOptions, with_limits
from quickflex_core.grid.placement import place_generators
from quickflex_core.grid.resources import add_resources, make_flexible
from quickflex_core.io.cgmes.archive import source_files
from quickflex_core.io.controls import UNUSED, how_to_use, unused_ids, use_controls
from quickflex_core.io.element_advice import with_element_advice
from quickflex_core.io.files.text import resolve_path
from quickflex_core.io.files.toml import read_toml
from quickflex_core.io.load import load_grid
from quickflex_core.powerflow.tolerance import HOW_TO_TOLERATE, base_violations, with_base_tolerated
from quickflex_core.unbalanced.wiring import check_phases, phase_notices

_BROKEN = "At base load"
_NOTHING_FLEXIBLE = (
    "The grid has no flexible resource, so its region is a single point. Add some with "
    "--generators N (at the farthest buses), --flexible PATTERN (such as 'sgen:*' or 'load:*') or "
    "--resources TABLE; in a scenario, with the keys of the same names."
)


def read_options(path: str | Path) -> dict[str, Any]:
    """The keys that a TOML file of options gives, with its paths made good from here."""
    options = read_toml(path, GridOptions).model_dump(exclude_defaults=True)
    if "resources" in options:
        options["resources"] = [
            str(resolve_path(entry, Path(path).parent)) if isinstance(entry, str) else entry
            for entry in options["resources"]
        ]
    if "vehicles" in options:
        options["vehicles"] = str(resolve_path(options["vehicles"], Path(path).parent))
    return options


def prepare_grid(
    source: Any,
    options: GridOptions | Mapping[str, Any] | str | Path | None = None,
    *,
    role: Role = "distribution",
    base_dir: str | Path | None = None,
) -> Grid:
    """A grid from a file, a built-in name or a pandapower net, with the options applied.

    `options` may be a TOML file. Paths, the grid's own included, are relative to `base_dir`.
    """
    if isinstance(options, str | Path):
        options = read_options(resolve_path(options, base_dir).absolute())
    if not isinstance(options, GridOptions):
        options = validated(options or {}, GridOptions, "grid options")
    if isinstance(source, str | Path):
        path = resolve_path(source, base_dir)
        is_name = re.fullmatch(r"[\w-]+(\.\d[\w-]*)?", str(source)) and not source_files(path)
        source = source if is_name else path
    grid = load_grid(
        source, role=role, pcc=options.pcc, apply_tap_positions=options.apply_tap_positions
    )
    as_read = grid.notices
    if options.flexible:
        grid = make_flexible(
            grid,
            options.flexible,
            power_factor=options.power_factor,
            load_share=options.load_flexibility,
        )
    if options.generators:
        grid = place_generators(
            grid,
            options.generators,
            options.generator_share,
            power_factor=options.power_factor,
            at_primary=options.generators_at_primary,
        )
    if options.vehicles is not None:
        from quickflex_core.io.vehicles import with_vehicles

        is_path = isinstance(options.vehicles, str)
        table = resolve_path(options.vehicles, base_dir) if is_path else options.vehicles
        grid = with_vehicles(grid, table, options.vehicle_options)
    rows = list(_resource_rows(options, base_dir))
    element_rows = [each for each in rows if not is_control_row(each[1])]
    if element_rows or options.vehicles is not None:
        grid = add_resources(grid, element_rows)
        check_phases(grid)
        grid = replace(grid, notices=(*grid.notices, *phase_notices(grid)))
    control_rows = [each for each in rows if is_control_row(each[1])]
    idle = judge(
        given_keys(options) | ({"controls"} if control_rows or grid.controls else set()),
        role == "transmission" and Where.TRANSMISSION,
        grid.three_phase is None and Where.BALANCED_GRID,
        grid=grid.name,
    )
    if idle:
        grid = replace(grid, notices=tuple(dict.fromkeys((*grid.notices, *idle.values()))))
    if role == "transmission":
        cause = "heat pumps, vehicles, delays, drains and losses are for a distribution grid"
        refuse_where(grid.name, grid.elements, grid.elements.is_timed, cause)
    if control_rows or options.controls:
        grid = use_controls(grid, options.controls, control_rows)
    was_tolerated = bool(grid.phase_limits.stated)  # by an earlier preparation
    grid = with_limits(as_stated(grid), options, role)
    if options.tolerate_base_violations or was_tolerated:
        grid = with_base_tolerated(grid)
    grid = with_element_advice(grid, after=as_read)
    return _with_advice(grid) if role == "distribution" else grid


def _with_advice(grid: Grid) -> Grid:
    """The grid with notices of what would make its region a point, or empty."""
    # A grid that was prepared before has the advice of that time.
    advice = (_NOTHING_FLEXIBLE, _BROKEN, UNUSED)
    notices = [text for text in grid.notices if not text.startswith(advice)]
    if not len(grid.elements.resources) and not grid.controls:
        notices.append(_NOTHING_FLEXIBLE)
    if unused := unused_ids(grid):
        notices.append(f"{UNUSED}: {listing(unused)}. To let them move, use {how_to_use(unused)}.")
    try:
        violations = base_violations(grid)
    except SolveError:
        violations = []
        notices.append(f"{_BROKEN} the power flow does not converge.")
    for quantity, what, remedy in (
        ("vm_pu", "voltage limits", "vm_min_pu, vm_max_pu and vm_pcc_pu"),
        ("loading", "ratings", "rating_scale and ratings_mva"),
        ("unbalance_percent", "limits on the unbalance", "max_unbalance_percent and controls"),
    ):
        if found := [str(each) for each in violations if each.quantity == quantity]:
            notices.append(
                f"{_BROKEN} {what} are broken: {listing(found, 4, '; ')}. "
                f"Resources must mend that, or the options {remedy}."
            )
    if violations:
        notices[-1] += f" Or else {HOW_TO_TOLERATE}."
    return grid if tuple(notices) == grid.notices else replace(grid, notices=tuple(notices))


def _resource_rows(
    options: GridOptions, base_dir: str | Path | None
) -> Iterator[tuple[str, Resource]]:
    for number, entry in enumerate(options.resources, start=1):
        if isinstance(entry, Resource):
            yield f"resources[{number}]", entry
        else:
            from quickflex_core.io.resource_files import read_resources

            yield from read_resources(resolve_path(entry, base_dir))
