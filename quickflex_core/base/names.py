"""Names as users type them: matching, and suggestions for those that match nothing."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    """A sentence with the nearest of the choices, led by a space; empty if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    folded = name.strip().casefold()[:100]
    near = difflib.get_close_matches(folded, by_folded, n=1)
    near = near or [choice for choice in by_folded if len(folded) > 2 and folded in choice]
    return f" Did you mean {by_folded[near[0]]!r}?" if near else ""


def listing(names: Sequence[str], most: int = 6, separator: str = ", ") -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return separator.join(names[:most]) + more


def fold(name: str) -> str:
    """A name without its letter case, its padding and any space around `:` and `.`."""
    return re.sub(r" ?([:.]) ?", r"\1", " ".join(name.split())).casefold()


def matches(name: str, pattern: str) -> bool:
    """Whether a folded name fits a folded pattern. Only `*` and `?` are special."""
    return fnmatchcase(name, pattern.replace("[", "[[]"))


def is_pattern(name: str) -> bool:
    """Whether a name has wildcards."""
    return "*" in name or "?" in name


class NameIndex:
    """Finds rows by id or by pattern, in any letter case."""

    def __init__(self, ids: Sequence[str]) -> None:
        self._exact = {name: row for row, name in enumerate(ids)}
        self._folded: dict[str, list[int]] = defaultdict(list)
        for row, name in enumerate(ids):
            self._folded[fold(name)].append(row)

    def rows(self, pattern: str) -> list[int]:
        """The rows that an id or a pattern names."""
        if pattern in self._exact:
            return [self._exact[pattern]]
        pattern = fold(pattern)
        if not is_pattern(pattern):
            return list(self._folded.get(pattern, ()))
        found = (rows for name, rows in self._folded.items() if matches(name, pattern))
        return sorted(row for rows in found for row in rows)

    def hint(self, pattern: str) -> str:
        """A sentence, led by a space, that helps with a name that matched nothing."""
        tables = sorted({name.partition(":")[0] + ":*" for name in self._exact if ":" in name})
        # "load" and "loads" mean the table, and not whichever load has the nearest id.
        means_table = is_pattern(pattern) or not re.search(r"[:\d]", pattern)
        near = did_you_mean(pattern, tables) if means_table else ""
        near = near or ("" if is_pattern(pattern) else did_you_mean(pattern, self._exact))
        return near or f" There are: {listing(tables or list(self._exact)) or 'none'}."
