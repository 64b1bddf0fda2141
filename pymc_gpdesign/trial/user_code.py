"""Calling the user's functions, and checking the data that they return."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_gpdesign.posterior.batch import Data

# Workers are threads, and a function written in a notebook need not be safe for them.
_ONE_AT_A_TIME = threading.RLock()


def call(function: Callable, *arguments: Any) -> Any:
    with _ONE_AT_A_TIME:
        return function(*arguments)


def copied(data: Data) -> dict[str, Any]:
    """Data that a user's function may change without harm."""
    return {name: value.copy() if value.ndim else value[()] for name, value in data.items()}


def as_data(values: Any, source: str, *, missing: bool = False) -> Data:
    """Numeric arrays from a dict or DataFrame. `missing` lets NaN through."""
    if not isinstance(values, Mapping | pd.DataFrame):
        raise TypeError(
            f"Expected a dict of arrays keyed by pm.Data names, or a DataFrame, from {source}, "
            f"but got a {type(values).__name__}."
        )
    data = {}
    for name in values:
        value = np.array(values[name])
        if value.dtype.kind == "O":
            value = _from_objects(value)
        if value.dtype.kind not in "biuf":
            raise ValueError(
                f"{name!r} from {source} is not numeric. Code it as numbers, such as 0 and 1."
            )
        if value.dtype.kind == "f" and (np.isinf(value) if missing else ~np.isfinite(value)).any():
            raise ValueError(f"{name!r} from {source} has missing or infinite values. Remove them.")
        data[name] = value
    return data


def _from_objects(value: np.ndarray) -> np.ndarray:
    value = np.where(pd.isna(value), np.nan, value)
    numeric = all(isinstance(item, int | float | np.number | np.bool_) for item in value.flat)
    return value.astype(float) if numeric else value


def draw_columns(function: Callable, rng: np.random.Generator, n: int, source: str) -> Data:
    """Call `function(rng, n)`, which must return n rows of each column."""
    columns = as_data(call(function, rng, n), source)
    for name, column in columns.items():
        if column.shape[:1] != (n,):
            raise ValueError(
                f"{source} must return {n} rows, but {name!r} has shape {column.shape}."
            )
    return columns
