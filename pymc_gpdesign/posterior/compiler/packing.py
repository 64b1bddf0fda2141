"""A batch of data sets as the flat vectors that a kernel reads."""

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.internals.of_numba import floats_at
from pymc_gpdesign.posterior.model import Batch


def packed(batch: Batch, names: Sequence[str]) -> np.ndarray:
    """One row per data set: for each name its shape, then its values. Any rest is not read."""
    if not batch.lengths.keys().isdisjoint(names):
        row, sources, _kept_alive = lazily_packed(batch, names)
        return _each_row(row, sources, batch.size)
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
    """A row, what `repack` needs to make it any row of `packed`, and the arrays that it reads.

    Packing each row as it is needed keeps it in the processor's cache. Hold on to the arrays
    for as long as `repack` is called: it knows them by address alone.
    """
    sources, arrays, moves = [], [], False
    at: Any = 0
    for name in names:
        column, lengths = batch.columns[name], batch.lengths.get(name)
        if len(column) not in (1, batch.size):
            raise ValueError(f"A batch of {batch.size} has a column of {len(column)}.")
        shapes, count = np.array([column.shape[1:]]), column[0].size
        if lengths is not None:
            shapes, moves = shapes.repeat(batch.size, axis=0), True
            shapes[:, 0], count = lengths, lengths * math.prod(column.shape[2:])
        for part, size in ((shapes, column.ndim - 1), (column, count)):
            if moves or len(part) > 1:
                arrays.append(np.ascontiguousarray(part, float))
                sources.append((arrays[-1].ctypes.data, part[0].size * (len(part) > 1), at, size))
            at = at + size
    table = np.empty((batch.size if moves else 1, len(sources), 4), np.int64)
    for j, source in enumerate(sources):
        for k, value in enumerate(source):
            table[:, j, k] = value
    first = packed(Batch({name: batch.columns[name][:1] for name in names}, 1), names)[0]
    return first, table, arrays


@compiled
def repack(row: np.ndarray, sources: np.ndarray, i: int) -> None:
    """Turn a packed row into that of data set `i`."""
    own = sources[i % len(sources)]
    for j in range(len(own)):
        address, stride, at, size = own[j, 0], own[j, 1], own[j, 2], own[j, 3]
        source, destination = numba.carray(floats_at(address + 8 * stride * i), size), row[at:]
        for k in range(size):
            destination[k] = source[k]


@compiled
def _each_row(row: np.ndarray, sources: np.ndarray, count: int) -> np.ndarray:
    rows = np.empty((count, row.size))
    for i in range(count):
        for k in range(row.size):
            rows[i, k] = row[k]
        repack(rows[i], sources, i)
    return rows
