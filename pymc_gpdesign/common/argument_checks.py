"""Checks of arguments, whose errors name the argument and say what it takes."""

import math
import numbers
from collections.abc import Collection
from typing import Any


def is_number(value: Any) -> bool:
    """Return whether the value is a real number. Infinity is one, but NaN and bools are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value)


def whole_number(name: str, value: Any, *, least: int = 1) -> int:
    """Return the value as an int, or raise unless it is a whole number of at least `least`."""
    if not (is_number(value) and least <= value < math.inf and value == int(value)):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any, *, zero: bool = False, infinite: bool = False) -> float:
    """Return the value as a float, or raise unless it is positive and finite.

    `zero` and `infinite` allow those values too.
    """
    has_valid_sign = is_number(value) and (value >= 0 if zero else value > 0)
    if not (has_valid_sign and (infinite or value < math.inf)):
        kind = "a number of at least 0" if zero else "a positive number"
        raise ValueError(f"{name} must be {kind}, not {value!r}.")
    return float(value)


def probability(name: str, value: Any) -> float:
    """Return the value as a float, or raise unless it lies strictly between 0 and 1."""
    if not (is_number(value) and 0 < value < 1):
        raise ValueError(
            f"{name} must be a probability strictly between 0 and 1 (0.9 for 90%), not {value!r}."
        )
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return the value, or raise unless it is one of the strings in `choices`."""
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {listed(choices)}, not {value!r}.")
    return value


def instance(name: str, value: Any, kind: type) -> None:
    """Raise TypeError unless the value is an instance of `kind`."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}.")


def listed(names: Collection[str]) -> str:
    """Return the names in quotes and separated by commas, for a message."""
    return ", ".join(repr(name) for name in names) or "(none)"
