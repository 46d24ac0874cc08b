"""The guard on every reader: no record of a file may vanish, double or wake on its way in."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable

from quickflex_core.base.names import listing
from quickflex_core.errors import InputError


def account_for(
    file: str,
    *,
    in_service: Iterable[str],
    modelled: Iterable[str],
    out_of_service: Iterable[str] = (),
    names: Callable[[list[str]], str] = listing,
) -> None:
    """Refuse a conversion unless it models each record as often as the file has it in service.

    List the records from the file itself, and not from what a converter made of it. Leave out only
    those that carry no power, or that a notice names.
    """
    stated, found = Counter(in_service), Counter(modelled)
    if lost := list(stated - found):
        raise InputError(
            f"{file}: {names(lost)}: this kind of element is not modelled, or its record is "
            "incomplete or repeats an id, and it would be lost; mend or replace it, or take it "
            "out of service"
        )
    known = {*stated, *out_of_service}
    if surplus := [record for record in found - stated if record in known]:
        raise InputError(
            f"{file}: {names(surplus)}: it would count more often than the file has it in "
            "service; check its id, its status and its connections"
        )
