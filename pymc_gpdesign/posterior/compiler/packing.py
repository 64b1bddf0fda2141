"""A batch of data sets as the flat vectors that a kernel reads."""

from collections.abc import Sequence

import numba
import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.internals.of_numba import floats_at
from pymc_gpdesign.posterior.model import Batch


def packed(batch: Batch, names: Sequence[str]) -> np.ndarray:
    """One row per data set: for each name its shape, then its values."""
    columns = [batch.columns[name] for name in names]
    rows = np.empty((batch.size, sum(c.ndim - 1 + c[0].size for c in columns)))
    at = 0
    for column in columns:
        start = at + column.ndim - 1
        end = start + column[0].size
        rows[:, at:start] = column.shape[1:]
        rows[:, start:end] = column.reshape(len(column), end - start)
        at = end
    return rows


def lazily_packed(batch: Batch, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray, list]:
    """The first row of `packed`, what `repack` needs for the others, and the arrays it reads.

    Packing each row as it is needed keeps it in the processor's cache. Hold on to the arrays
    for as long as `repack` is called: it knows them by address alone.
    """
    columns = [batch.columns[name] for name in names]
    sources, arrays, at = [], [], 0
    for column in columns:
        at += column.ndim - 1
        if len(column) > 1:
            if len(column) != batch.size:
                raise ValueError(f"A batch of {batch.size} has a column of {len(column)}.")
            arrays.append(np.ascontiguousarray(column, float))
            sources.append((arrays[-1].ctypes.data, at, column[0].size))
        at += column[0].size
    first = packed(Batch({name: batch.columns[name][:1] for name in names}, 1), names)[0]
    return first, np.array(sources, np.int64).reshape(-1, 3), arrays


@compiled
def repack(row: np.ndarray, sources: np.ndarray, i: int) -> None:
    """Turn a packed row into that of data set `i`."""
    for j in range(len(sources)):
        size = sources[j, 2]
        source = numba.carray(floats_at(sources[j, 0] + 8 * size * i), size)
        destination = row[sources[j, 1] :]
        for k in range(size):
            destination[k] = source[k]
