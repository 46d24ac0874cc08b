"""The notices of a run or a study, each said once, and fit to be passed on in a report."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable

from quickflex_core.base.names import listing

MOST_PRINTED_NAMES = 15

# A party's name and a notice of its own; or no name, and a notice about the whole.
Said = list[tuple[str, str]]


def without_folders(said: Said, files: Iterable[str]) -> Said:
    """The notices with the names of these files, and of those beside them, in place of paths."""
    folders = {os.path.join(os.path.dirname(file), "") for file in files if os.path.isabs(file)}
    if not folders:
        return said
    longest_first = "|".join(map(re.escape, sorted(folders, key=len, reverse=True)))
    folder = re.compile(rf"(?<![\w.])(?:{longest_first})(?=\S)")
    return [(party, folder.sub("", notice)) for party, notice in said]


def each_once(said: Said, most_names: int | None = None) -> list[str]:
    """Lines such as "north, south: the notice"."""
    parties: dict[str, dict[str, None]] = {}
    for party, notice in said:
        parties.setdefault(notice, {})[party] = None
    return [
        f"{listing(list(names), most_names or len(names))}: {notice}" if any(names) else notice
        for notice, names in parties.items()
    ]
