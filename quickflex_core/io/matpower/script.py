"""Run the small part of MATLAB that case files use. Nothing in the file is ever executed."""

from __future__ import annotations

from collections.abc import Iterable

from quickflex_core.io.matpower.columns import CONSTANTS, INDEX_FUNCTIONS
from quickflex_core.io.matpower.expressions import Parser, Unknown
from quickflex_core.io.matpower.matrices import Matrix, assigned, scalar
from quickflex_core.io.matpower.tokens import ScriptError, Token, statements
from quickflex_core.io.size_limits import MAX_MATRIX_CELLS

Variables = dict[str, Matrix | Unknown]

_ONLY_PRINTING = {"disp", "display", "fprintf", "warning", "clc", "format", "close", "tic", "toc"}
# These can change any variable, from inside any expression.
_REACHING_OUT = {"eval", "evalc", "evalin", "assignin", "feval", "run", "builtin", "cellfun"}
_CONTROL = {"if", "for", "parfor", "while", "switch", "try", "global", "persistent"}


def run_script(script: str) -> Variables:
    """The fields of the case that the script returns. Raises `ScriptError`."""
    variables: Variables = {}
    outputs = ["mpc"]
    for count, tokens in enumerate(statements(script)):
        first = tokens[0].text
        if first == "function" and not variables and count < 5:
            outputs = _names(tokens[1 : _equals_sign(tokens) or 0]) or outputs
        elif first in ("function", "return", "end", "endfunction"):
            break
        else:
            _run_statement(tokens, variables, outputs)
    if len(outputs) > 1:  # version 1 of the format returns its tables one by one
        return {name: variables[name] for name in outputs if name in variables}
    prefix = f"{outputs[0]}."
    return {key[len(prefix) :]: value for key, value in variables.items() if key.startswith(prefix)}


def _names(tokens: Iterable[Token]) -> list[str]:
    return [token.text for token in tokens if token.kind == "name" or token.text == "~"]


def _equals_sign(tokens: list[Token]) -> int | None:
    return next((place for place, token in enumerate(tokens) if token.text == "="), None)


def _run_statement(tokens: list[Token], variables: Variables, outputs: list[str]) -> None:
    first, equals = tokens[0].text, _equals_sign(tokens)
    shown = "".join(" " * token.spaced + token.text for token in tokens[:14]).strip()[:60]
    refusal = ScriptError(tokens[0].line, f"{shown!r} could change the data and is not understood")
    if first in _CONTROL or _REACHING_OUT.intersection(_names(tokens)):
        raise refusal
    if equals is None:
        if first == "define_constants":
            variables.update({name: scalar(value) for name, value in CONSTANTS.items()})
        elif first not in _ONLY_PRINTING and not (first == "clear" and not variables):
            raise refusal
    elif first == "[":
        called = _names(tokens[equals:])
        if len(called) != 1 or called[0] not in INDEX_FUNCTIONS:
            raise refusal
        values = INDEX_FUNCTIONS[called[0]].values()
        variables.update(zip(_names(tokens[:equals]), map(scalar, values), strict=False))
    elif tokens[0].kind != "name":
        raise refusal
    elif outputs == [first] and tokens[1].text != ".":
        starts_empty = [token.text for token in tokens[1:]] in (
            ["=", "struct"],
            ["=", "struct", "(", ")"],
            ["=", "[", "]"],
        )
        if not starts_empty or any(name.startswith(f"{first}.") for name in variables):
            raise refusal
    else:
        _assign(tokens, variables)


def _assign(tokens: list[Token], variables: Variables) -> None:
    parser = Parser(tokens, variables)
    try:
        name = parser.name()
    except ValueError as error:
        raise ScriptError(tokens[0].line, str(error)) from None
    value: Matrix | Unknown
    try:
        indices = parser.indices(parser.variable(name)) if parser.accept("(") else None
        parser.expect("=")
        value = parser.expression()
        parser.expect("")
        if indices is not None:
            deletes = [token.text for token in tokens[-3:]] == ["=", "[", "]"]
            value = assigned(parser.variable(name), indices, None if deletes else value)
    except ScriptError as error:
        value = Unknown(error)
    except (ValueError, IndexError, OverflowError, RecursionError) as error:
        value = Unknown(ScriptError(parser.line, f"{name}: {error}"))
    for field in [key for key in variables if key.startswith(f"{name}.")]:
        del variables[field]
    parent = name.rpartition(".")[0]
    if parent in variables:
        variables[parent] = Unknown(ScriptError(tokens[0].line, f"{parent} is not a matrix"))
    variables[name] = value
    held = sum(other.size for other in variables.values() if not isinstance(other, Unknown))
    if held > 2 * MAX_MATRIX_CELLS or len(variables) > 2000:
        raise ScriptError(tokens[0].line, "the script's variables are past the limit of size")
