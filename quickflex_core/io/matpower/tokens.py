"""The statements and tokens of a MATLAB script."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from quickflex_core.io.size_limits import MAX_NESTING


class ScriptError(Exception):
    """A statement that cannot be evaluated."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


class Token(NamedTuple):
    kind: str  # "number", "numbers" (a whole plain row of a matrix), "name", "text" or "symbol"
    text: str
    line: int
    spaced: bool  # after white space, which separates cells inside brackets


_NUMBER = r"(?>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
_PLAIN_ROW = re.compile(rf"\s*+((?:[-+]?{_NUMBER}(?:\s*+,\s*+|\s++|(?=[;%]|$)))++);?\s*+(?:%.*)?")
_TOKEN = re.compile(
    r"(?P<space>\s*+)(?:(?P<comment>[%#].*|$)|(?P<continued>\.\.\..*)"
    rf"|(?P<number>{_NUMBER})|(?P<name>[A-Za-z_]\w*)|(?P<symbol>\.[*/^']|[=~<>]=|.))"
)
_TEXT = re.compile(r"'(?:[^']|'')*+'" + r'|"(?:[^"]|"")*+"')
_CLOSER = {"(": ")", "[": "]", "{": "}"}


def statements(script: str) -> Iterator[list[Token]]:
    """Each statement's tokens. Inside brackets, the end of a line becomes a semicolon."""
    statement: list[Token] = []
    opened: list[Token] = []
    for number, line in _without_block_comments(script):
        starts_row = opened and opened[-1].text == "[" and statement[-1].text in ("[", ";")
        if starts_row and (row := _PLAIN_ROW.fullmatch(line)):
            statement += [
                Token("numbers", row[1], number, True),
                Token("symbol", ";", number, True),
            ]
            continue
        for token in _line_tokens(line, number):
            if token.kind == "symbol":
                _track_brackets(token, opened)
            if opened or token.kind != "symbol" or token.text not in ";,":
                statement.append(token)
            elif statement:
                yield statement
                statement = []
    if opened:
        raise ScriptError(opened[-1].line, f"this {opened[-1].text} is never closed")
    if statement:
        yield statement


def _without_block_comments(script: str) -> Iterator[tuple[int, str]]:
    depth = 0
    for number, line in enumerate(script.split("\n"), start=1):
        if line.strip() == "%{":
            depth += 1
        elif depth:
            depth -= line.strip() == "%}"
        elif not line.lstrip().startswith("%"):
            yield number, line


def _line_tokens(line: str, number: int) -> Iterator[Token]:
    position, after_value = 0, False
    while match := _TOKEN.match(line, position):
        kind = str(match.lastgroup)
        text, spaced = match[kind], bool(match["space"]) or position == 0
        position = match.end()
        if kind == "continued":
            return
        if kind == "comment":
            break
        if text == '"' or (text == "'" and (spaced or not after_value)):
            if not (quoted := _TEXT.match(line, match.start(kind))):
                raise ScriptError(number, "a quote is never closed")
            kind, text, position = "text", quoted[0], quoted.end()
        after_value = kind != "symbol" or text in (")", "]", "}", "'", ".'")
        yield Token(kind, text, number, spaced)
    yield Token("symbol", ";", number, True)


def _track_brackets(token: Token, opened: list[Token]) -> None:
    if token.text in _CLOSER:
        opened.append(token)
        if len(opened) > MAX_NESTING:
            raise ScriptError(token.line, f"brackets are nested past the limit of {MAX_NESTING}")
    elif token.text in ")]}" and (not opened or _CLOSER[opened.pop().text] != token.text):
        raise ScriptError(token.line, f"this {token.text} closes no matching bracket")
