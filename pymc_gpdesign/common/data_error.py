"""The error for a value that has no place in its column."""

from typing import Any

import numpy as np


class DataError(ValueError):
    """A fault of one data set. A simulation adds the repetition to its message."""


def value_in(name: str, column: Any, position: Any) -> str:
    """The start of such a message, for a position in the flattened column."""
    column = np.asarray(column)
    value = column.ravel()[position]
    shown = f"{value:.15g}" if column.dtype.kind in "iuf" else repr(str(value))
    row = f" in row {np.unravel_index(position, column.shape)[0]} (from 0)" if column.ndim else ""
    return f"{name!r} has the value {shown}{row}"


def first_value_in(name: str, stacked: np.ndarray, wrong: np.ndarray) -> str:
    """The same for the first `wrong` value of a column whose first axis is over data sets."""
    row = wrong.reshape(len(stacked), -1).any(axis=1).argmax()
    return value_in(name, stacked[row], wrong[row].argmax())
