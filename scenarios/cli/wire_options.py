"""The options of the commands that open sockets."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from quickflex_core.errors import InputError

if TYPE_CHECKING:
    from quickflex_agents.wire import Keys


class LogFormat(StrEnum):
    text = "text"
    json = "json"


def _option(name: str, text: str, metavar: str | None = None) -> typer.models.OptionInfo:
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel="Keys and logs")


Key = Annotated[Path | None, _option("--key", "Our NAME.key_secret, which turns on CURVE.", "FILE")]
Allow = Annotated[
    list[Path] | None,
    _option("--allow", "A client's NAME.key, or a folder of them. Repeat for more.", "PATH"),
]
ServerKey = Annotated[
    list[Path] | None,
    _option("--server-key", "The publisher's NAME.key: one for all, or one an endpoint.", "FILE"),
]
Insecure = Annotated[
    bool, _option("--insecure", "Serve other machines without keys: anybody can read and command.")
]
Log = Annotated[LogFormat, _option("--log", "The form of the log on standard error.")]


def load_keys(key: Path | None, peers: list[Path] | None, option: str = "--allow") -> Keys | None:
    """The keys that --key and the option for the other side's keys name."""
    from quickflex_agents.wire import Keys

    if key is None and not peers:
        return None
    if key is None or not peers:
        raise InputError(f"--key and {option} go together: give both")
    return Keys.load(key, *peers)
