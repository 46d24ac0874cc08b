"""TOML files as people save them, with hints for the usual mistakes."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from quickflex_core.base.settings import Model, validated
from quickflex_core.errors import InputError
from quickflex_core.io.files.text import read_text

MAX_TOML_BYTES = 20_000_000

# What a line that TOML refuses may hold, and the remedy.
_SYNTAX_HINTS = (
    (r"[\u2018\u2019\u201c\u201d\u201e]", 'Use straight quotes (").'),
    (r'"[^"]*\\', "Write a path with / or put it in single quotes."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^\s*\[\w+\]", "A table that comes more than once needs double brackets: [[name]]."),
    (r"=\s*[^\s\"'\[{]", "Text needs quotes."),
)


def read_toml(path: str | Path, model: type[Model]) -> Model:
    """A TOML file in any ordinary encoding, checked against a model."""
    return validated(load_toml(path), model, str(path))


def load_toml(path: str | Path) -> dict[str, Any]:
    """A TOML file's tables, unchecked."""
    # Text pasted from a web page is often indented with no-break spaces.
    text = read_text(path, max_bytes=MAX_TOML_BYTES)
    text = re.sub(r"(?m)^[^\"'\n]*", lambda head: head[0].replace("\xa0", " "), text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: the values are nested too deeply") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip()[:200] if number else ""
        hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
        raise InputError(f"{path}: not valid TOML: {error}\n  {line}\n{hint}".strip()) from None


def toml_value(value: Any) -> str:
    """Text, a number, or a list or table of those, as TOML writes it on one line."""
    if isinstance(value, Mapping):
        pairs = (
            f"{key if re.fullmatch('[a-z_0-9]+', key) else toml_value(key)} = {toml_value(item)}"
            for key, item in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False)
