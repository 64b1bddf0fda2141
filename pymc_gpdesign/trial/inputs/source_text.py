"""A user's function as text for a report, with the constants and helpers that it reads."""

import ast
import contextlib
import dis
import functools
import inspect
import re
import textwrap
import tokenize
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any

import numpy as np

# Anything larger is likely to be subjects' data, which do not belong in a report.
MOST_VALUES, LONGEST = 16, 400
GROWING = ("append", "add", "extend", "update")


def source_of(function: Any) -> str | None:
    """Return a function's source after the constants that it reads, or None if Python has none."""
    given = {}
    if isinstance(function, functools.partial):
        given = {f"argument {k}": v for k, v in enumerate(function.args, 1)} | function.keywords
        function = function.func
    if not inspect.isfunction(function) or _text(function) is None:
        return None
    functions, values = [function], {}
    for reader in functions:  # which grows as helpers are found
        for name, value in _read_by(reader).items():
            if inspect.isfunction(value) and value.__globals__ is function.__globals__:
                functions += [value] * (value not in functions)
            elif not (inspect.ismodule(value) or callable(value)):
                values[name] = value
    constants = assignments(values | given)
    return "\n\n".join(filter(None, dict.fromkeys([constants, *map(_text, functions)])))


def sources_of(functions: Iterable[Any]) -> str:
    """Return the source of each of these that is a function, and has one."""
    return "\n\n".join(filter(None, dict.fromkeys(map(source_of, functions))))


def assignments(values: Mapping[str, Any]) -> str:
    """Return a line of code for each value. One that may hold subjects' data is only named."""
    return "\n".join(_assignment(name, value) for name, value in values.items())


def _text(function: FunctionType) -> str | None:
    """Return a function's own source. One typed at a prompt or built by `exec` has none."""
    try:
        text = textwrap.dedent(inspect.getsource(function)).strip()
    except (OSError, SyntaxError, tokenize.TokenError):
        return None
    # Text is found by a file's name and a line's number, where something else may stand by now.
    code = getattr(inspect.unwrap(function), "__code__", function.__code__)
    heading = {code.co_name.strip("<>"), *code.co_varnames[: code.co_argcount]}
    return text if heading <= set(re.findall(r"\w+", text)) else None


def _read_by(function: FunctionType) -> dict[str, Any]:
    """Return the values that a function reads from outside itself, and leaves as they are."""
    function = inspect.unwrap(function)
    if not inspect.isfunction(function):
        return {}
    code, outside = function.__code__, function.__globals__
    found = {name: outside[name] for name in _global_names(code) if name in outside}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a name that has no value yet
            found[name] = cell.cell_contents
    changed = _changed_in(_text(function) or "")
    return {name: value for name, value in found.items() if name not in changed}


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _global_names(inner)


def _changed_in(source: str) -> set[str]:
    """Return the names that the code changes, such as counters, which differ between equal runs."""
    try:
        nodes = ast.walk(ast.parse(source))
    except SyntaxError:  # a lambda's lines need not be a whole statement
        return set()
    return {
        ast.unparse(node).replace("[", ".").partition(".")[0]
        for node in nodes
        if isinstance(getattr(node, "ctx", None), ast.Store)
        or getattr(node, "attr", None) in GROWING
    }


def _assignment(name: str, value: Any) -> str:
    if (text := _literal(value)) is None:
        return f"{name} = ...  # {type(value).__name__}, not shown"
    return f"{name} = {text}"


def _literal(value: Any, depth: int = 3) -> str | None:
    """Return a number, a word or a small collection of them as code, and None for anything else."""
    if isinstance(value, np.ndarray | np.generic) and value.size <= MOST_VALUES:
        value = value.tolist()
    if value is None or isinstance(value, int | float | str):
        text = repr(value)
    elif depth and isinstance(value, list | tuple | dict) and len(value) <= MOST_VALUES:
        is_named = isinstance(value, dict)
        members = value.values() if isinstance(value, dict) else value
        parts = [_literal(member, depth - 1) for member in members]
        if None in parts:
            return None
        labels = [f"{key!r}: " if is_named else "" for key in value]
        inside = ", ".join(f"{label}{part}" for label, part in zip(labels, parts, strict=True))
        text = f"{{{inside}}}" if is_named else f"[{inside}]"
    else:
        return None
    return text if len(text) <= LONGEST else None
