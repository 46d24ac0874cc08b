"""quickflex keys"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from quickflex_scenarios.output import terminal


def keys(
    names: Annotated[list[str], typer.Argument(help="A name for each party, such as north tso.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path(),
    keep: Annotated[
        bool, typer.Option("--keep", help="Pass over the names that have their keys already.")
    ] = False,
) -> None:
    """Make CURVE key pairs, for streams between machines."""
    from quickflex_agents.wire.keys import create_keys

    for name in names:
        if keep and all((out / f"{name}{end}").is_file() for end in (".key", ".key_secret")):
            continue
        public, secret = create_keys(out, name)
        terminal.print_text(f"{public}: give this to the other side\n{secret}: keep this secret")
