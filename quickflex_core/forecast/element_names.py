"""Elements by the names that their grid's file gives them, where a column does not use the id."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

from quickflex_core.base.names import NameIndex, fold, is_pattern, listing, matches
from quickflex_core.errors import InputError
from quickflex_core.grid.model import Grid
from quickflex_core.grid.placement import is_in_file

_UNIT = re.compile(r'\s*[(\[][^()\[\]]*[)\]](?="?$)')


def rows_by_name(grid: Grid) -> dict[str, list[int]]:
    """The rows of the elements under each folded name, with and without its table."""
    found = defaultdict(list)
    for row, element in enumerate(grid.elements.ids):
        table, _, index = element.partition(":")
        rows = (grid.source_net or {}).get(table)
        name = index
        if rows is not None and "name" in rows and index.isdecimal():
            name = rows["name"].get(int(index))
        if isinstance(name, str | int) and str(name).strip():
            found[fold(f"{table}:{name}")].append(row)
            if not fold(str(name)).isdecimal():
                found[fold(str(name))].append(row)
    return found


def named_rows(by_name: dict[str, list[int]], pattern: str) -> list[int]:
    """The rows whose name is this, or fits it."""
    key = fold(pattern.replace('"', ""))
    if key in by_name or not is_pattern(key):
        return by_name.get(key, [])
    return sorted({row for name, rows in by_name.items() if matches(name, key) for row in rows})


def with_ids(
    grid: Grid, names: Sequence[str], source: str, *, tell: bool
) -> tuple[list[str], list[str]]:
    """Column names with ids in place of elements' names; and, if `tell`, what could be either."""
    ids, index = grid.elements.ids, NameIndex(grid.elements.ids)
    elements = [name.rpartition(".")[0].strip() for name in names]
    if not tell and all(index.rows(each) or not each for each in elements):
        return list(names), []
    by_name, renamed, both = rows_by_name(grid), [], []
    for name, element in zip(names, elements, strict=True):
        field = name.rpartition(".")[2]
        # A heading may carry its unit, and a table's name may be there twice.
        bare = _UNIT.sub("", element)
        for each in (element, bare, bare.partition(":")[2]) if tell else (element,):
            named = [] if is_pattern(each) else named_rows(by_name, each)
            if (own := index.rows(each)) or is_in_file(grid, each):
                both += [each] * bool(named and named != own)
                name = f"{each}.{field}"
                break
            if len(named) > 1:
                raise InputError(
                    f"{source}: {listing([ids[row] for row in named])} are all named "
                    f"{each[:80]!r} in {grid.name}. Use their ids, or a pattern for all of them."
                )
            if named:
                name = f"{ids[named[0]]}.{field}"
                break
        renamed.append(name)
    if not (both and tell):
        return renamed, []
    table, _, own_name = both[0].partition(":")
    return renamed, [
        f"{source}: {listing(both)}: taken for ids, though other elements have these numbers for "
        f'names. For a name, write {table}:"{own_name}".'
    ]
