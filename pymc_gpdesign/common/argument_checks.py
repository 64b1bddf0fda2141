"""Checks of arguments. Each names the argument, and says what it takes."""

import math
import numbers
from collections.abc import Collection
from typing import Any


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value)


def whole_number(name: str, value: Any, *, least: int = 1) -> int:
    if not (is_number(value) and least <= value < math.inf and value == int(value)):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any, *, zero: bool = False, infinite: bool = False) -> float:
    if not (
        is_number(value) and (value >= 0 if zero else value > 0) and (infinite or value < math.inf)
    ):
        kind = "a number of at least 0" if zero else "a positive number"
        raise ValueError(f"{name} must be {kind}, not {value!r}.")
    return float(value)


def probability(name: str, value: Any) -> float:
    if not (is_number(value) and 0 < value < 1):
        raise ValueError(
            f"{name} must be a probability strictly between 0 and 1 (0.9 for 90%), not {value!r}."
        )
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {listed(choices)}, not {value!r}.")
    return value


def instance(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}.")


def listed(names: Collection[str]) -> str:
    return ", ".join(repr(name) for name in names) or "(none)"
