"""The values in one column: as numbers, or else the reason why they are not."""

import datetime
import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.data_error import DataError, describe_value

WORDS = {"true": 1.0, "false": 0.0, "": np.nan}
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
WITH_COMMA = re.compile(r"[-+]?[\d.\s]*,\d[\d,.]*(e[-+]?\d+)?")
# The full-width point and signs, and the typographic minus. Python reads digits of any script.
PLAIN_SIGNS = str.maketrans("\uff0e\uff0b\uff0d\u2212", ".+--")
MISSING = {".", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none", "missing"}


def as_array(column: Any) -> np.ndarray:
    """Return a copy as an array. Any kind of missing value becomes NaN if the rest are numbers."""
    if isinstance(column, np.ma.MaskedArray):
        return np.ma.filled(column.astype(float), np.nan) if column.mask.any() else np.array(column)
    value = np.array(column)
    if value.dtype.kind != "O":
        return value
    filled = np.where(pd.isna(value), np.nan, value)
    return filled.astype(float) if all(map(_is_number, filled.flat)) else value


def as_numbers(value: np.ndarray, name: str, source: str) -> np.ndarray:
    """Return an array of text or objects as floats, or raise an error that names the cause."""
    cells = list(value.flat)
    read = [as_number(cell) for cell in cells]
    if not (unread := [i for i, number in enumerate(read) if number is None]):
        return np.array(read, float).reshape(value.shape)
    cell, start = cells[unread[0]], f"{name!r} from {source} is not numeric"
    text, found = str(cell).strip().lower(), describe_value(name, value, unread[0])
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        raise DataError(
            f"{start}: it holds durations (timedeltas), which have no unit that the model could "
            "know. Divide it by the model's unit, as in column / pd.Timedelta(days=1)."
        )
    if isinstance(cell, datetime.date | np.datetime64):
        raise DataError(
            f"{start}: it holds dates. Subtract each subject's date of entry, and divide by the "
            "model's unit, as in (date - entry) / pd.Timedelta(days=1)."
        )
    if WITH_COMMA.fullmatch(text):
        raise DataError(
            f"{start}: {found}, with a decimal comma or a thousands separator. Say which when you "
            "read the file, as in pd.read_csv(path, decimal=',') or thousands=','."
        )
    if text in MISSING:
        raise DataError(
            f"{start}: {found}. If that marks a missing value, say so when you read the file, as "
            f"in pd.read_csv(path, na_values={str(cell)!r})."
        )
    if len(unread) < len(cells) / 2:
        raise DataError(
            f"{start}: {found}, among numbers. Correct it, or remove the row if it is no subject."
        )
    examples = list(dict.fromkeys(str(cells[i]) for i in unread[:50]))[:3]
    raise DataError(
        f"{start}: it holds {listed(examples)}. Code it as numbers, such as 0 for control and 1 "
        "for treatment."
    )


def is_numbers_as_text(value: np.ndarray) -> bool:
    """Return whether an array holds text, of which most is numbers in some notation."""
    texts = [cell.strip().lower() for cell in value.flat if isinstance(cell, str)]
    numbers = [text for text in texts if NUMBER.fullmatch(text) or WITH_COMMA.fullmatch(text)]
    return 2 * len(numbers) > len(texts)


def is_empty(value: np.ndarray) -> np.ndarray:
    """Return which cells are missing or hold only spaces."""
    spaces = [isinstance(cell, str) and not cell.strip() for cell in value.flat]
    return pd.isna(value) | np.array(spaces, bool).reshape(value.shape)


def as_number(cell: Any) -> float | None:
    """Return the cell as a number, or None unless it has just one such meaning."""
    if isinstance(cell, str):
        text = cell.translate(PLAIN_SIGNS).strip().lower()
        return float(text) if NUMBER.fullmatch(text) else WORDS.get(text)
    if _is_number(cell):
        return None if np.iscomplexobj(cell) else float(cell)
    return np.nan if pd.isna(cell) is True else None


def _is_number(cell: Any) -> bool:
    # To NumPy, a duration is a kind of integer.
    return isinstance(cell, numbers.Number | np.bool_) and not isinstance(cell, np.timedelta64)
