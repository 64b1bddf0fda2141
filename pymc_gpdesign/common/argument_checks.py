"""Checks of arguments, whose errors name the argument and say what it takes."""

import itertools
import math
import numbers
import sys
from collections.abc import Collection, Iterable, Iterator, Sized
from typing import Any


def is_number(value: Any) -> bool:
    """Return whether the value is a real number that a float can hold.

    Infinity is one, but NaN and bools are not.
    """
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) <= sys.float_info.max
    return isinstance(value, numbers.Real) and not math.isnan(value)


def check_limit(name: str, value: Any, most: float) -> None:
    """Raise an error if the value is a number above `most`."""
    if (isinstance(value, int) or is_number(value)) and value > most:
        shown = f"{int(value):,}" if value < 1e18 else "1e18 or more"
        raise ValueError(f"{name} is {shown}, but the limit is {most:,}. Give a smaller one.")


def limited_length(name: str, values: Any, most: int) -> Any:
    """Return the argument, or raise if it has more than `most` items.

    An iterator, which may never end, is read no further than that, and is returned as a list.
    """
    if (
        isinstance(values, str)
        or not isinstance(values, Iterable)
        or not getattr(values, "ndim", 1)
    ):
        return values
    if isinstance(values, Sized):
        length = len(values[: most + 1] if isinstance(values, range) else values)  # len overflows
    else:
        items = list(itertools.islice(values, most + 1))
        length, values = len(items), items if isinstance(values, Iterator) else values
    if length > most:
        raise ValueError(f"{name} has more values than the limit of {most:,}. Give fewer.")
    return values


def whole_number(name: str, value: Any, *, least: int = 1, most: float = math.inf) -> int:
    """Return the value as an int, or raise unless it is a whole number from `least` to `most`."""
    check_limit(name, value, most)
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
