"""Calling the user's functions."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from pymc_gpdesign.common.interruption import raise_if_cancelled
from pymc_gpdesign.common.jit import COMPILE_LOCK
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.inputs.columns import as_data

# Workers are threads, and a function written in a notebook need not be safe for them. Nor may it
# run during a compilation, which changes the whole process's warning filters and PyTensor flags.
ONE_AT_A_TIME = COMPILE_LOCK


def call(function: Callable, *arguments: Any) -> Any:
    """Call a user's function, while no other thread does."""
    with ONE_AT_A_TIME:
        raise_if_cancelled()
        return function(*arguments)


def copied(data: Data) -> dict[str, Any]:
    """Return data that a user's function may change without harm."""
    return {name: value.copy() if value.ndim else value[()] for name, value in data.items()}


def draw_columns(
    function: Callable, rng: np.random.Generator, n: int, source: str, needed: Collection[str]
) -> Data:
    """Call `function(rng, n)`, which must return n rows of each column."""
    columns = as_data(call(function, rng, n), source, needed=needed)
    for name, column in columns.items():
        if column.shape[:1] != (n,):
            raise ValueError(
                f"{source} must return {n} rows, but {name!r} has shape {column.shape}."
            )
    return columns
