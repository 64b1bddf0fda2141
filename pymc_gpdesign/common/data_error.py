"""The error for an invalid value in a data set, and the words that locate that value."""

from typing import Any

import numpy as np


class DataError(ValueError):
    """An error in one data set. A simulation adds the repetition to its message."""


def describe_value(name: str, column: Any, position: Any) -> str:
    """Return the start of a message, such as "'y' has the value 99 in row 3 (from 0)".

    `position` is an index into the flattened column.
    """
    column = np.asarray(column)
    value = column.ravel()[position]
    shown = f"{value:.15g}" if column.dtype.kind in "iuf" else repr(str(value))
    row = f" in row {np.unravel_index(position, column.shape)[0]} (from 0)" if column.ndim else ""
    return f"{name!r} has the value {shown}{row}"


def describe_first_value(name: str, stacked: np.ndarray, wrong: np.ndarray) -> str:
    """Return `describe_value` for the first value that the mask `wrong` marks.

    The first axis of `stacked` and of `wrong` is over data sets.
    """
    has_wrong_value = wrong.reshape(len(stacked), -1).any(axis=1)
    data_set = has_wrong_value.argmax()
    return describe_value(name, stacked[data_set], wrong[data_set].argmax())
