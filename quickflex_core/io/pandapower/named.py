"""The grids that the pandapower and simbench packages carry."""

from __future__ import annotations

import inspect
import random
import re
from collections.abc import Callable
from difflib import get_close_matches

import pandapower.networks

from quickflex_core.errors import InputError
from quickflex_core.io.pandapower.tables import Net, as_input_error
from quickflex_core.io.pandapower.taps import with_taps_applied

SIMBENCH_CODE = re.compile(r"\d-[A-Za-z_]+-[\w.]+-[\w.]*-\d-(no_)?sw")


def network_makers() -> dict[str, Callable[[], Net]]:
    """The functions of `pandapower.networks` that make a grid with no arguments."""
    return {
        name: maker
        for name, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks")
        and not name.startswith("_")
        and all(
            argument.default is not argument.empty or argument.kind is argument.VAR_KEYWORD
            for argument in inspect.signature(maker).parameters.values()
        )
    }


def open_named(name: str, other_names: tuple[str, ...]) -> Net:
    code = name.removeprefix("simbench:")
    if SIMBENCH_CODE.fullmatch(code):
        return _open_simbench(code)
    makers = network_makers()
    short = name.removeprefix("pandapower:").removeprefix("pandapower.networks.")
    maker = makers.get(short) or makers.get(f"create_{short}")
    if maker is None:
        near = get_close_matches(short, [*other_names, *makers], n=3)
        raise InputError(
            f"{name}: no such file, built-in grid ({', '.join(other_names)}), name in "
            "pandapower.networks or SimBench code"
            + (f". Did you mean {' or '.join(near)}?" if near else "")
        )
    # Some of Kerber's grids draw their cables at random, and one name must be one grid.
    state = random.getstate()
    random.seed(0)
    try:
        with as_input_error(name, "pandapower cannot make this grid"):
            return maker()
    finally:
        random.setstate(state)


def _open_simbench(code: str) -> Net:
    try:
        import simbench
    except ImportError as error:
        raise InputError(
            f"{code}: SimBench grids need an extra: pip install 'quickflex[simbench]'"
        ) from error
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        near = " or ".join(get_close_matches(code, codes, n=3, cutoff=0))
        raise InputError(f"{code}: no such SimBench code. Did you mean {near}?")
    with as_input_error(code, "simbench cannot make this grid"):
        return with_taps_applied(simbench.get_simbench_net(code))
