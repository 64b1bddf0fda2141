"""Packs a batch of data sets into the flat vectors that a kernel reads."""

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.internals.of_numba import floats_at
from pymc_gpdesign.posterior.model import Batch


def packed(batch: Batch, names: Sequence[str]) -> np.ndarray:
    """Return a row for each data set that holds, for each name, the array's shape and values.

    A shorter data set leaves the end of its row unused.
    """
    if not batch.lengths.keys().isdisjoint(names):
        row, copy_table, _kept_alive = lazily_packed(batch, names)
        return _repack_all(row, copy_table, batch.size)
    columns = [batch.columns[name] for name in names]
    rows = np.empty((batch.size, sum(column.ndim - 1 + column[0].size for column in columns)))
    offset = 0
    for column in columns:
        start = offset + column.ndim - 1
        end = start + column[0].size
        rows[:, offset:start] = column.shape[1:]
        rows[:, start:end] = column.reshape(len(column), end - start)
        offset = end
    return rows


def lazily_packed(batch: Batch, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray, list]:
    """Return what `repack` needs to build the rows of `packed` one at a time.

    Packing each row as it is needed keeps it in the processor's cache.

    Returns
    -------
    row : ndarray
        A packed row, in which all that the data sets share is already in place.
    copy_table : ndarray of int over (data set, copy, 4)
        The copies that turn `row` into any data set's. Each has its source's address, the source's
        stride between data sets, the offset in the row, and the number of values. The first axis
        has length 1 if all data sets have the same shapes.
    arrays : list of ndarray
        The sources. Keep them for as long as `repack` is called: it knows them by address alone.
    """
    copies, arrays = [], []
    # After the first column whose length varies, each data set has its own offsets.
    offsets_vary = False
    offset: Any = 0
    for name in names:
        column, lengths = batch.columns[name], batch.lengths.get(name)
        if len(column) not in (1, batch.size):
            raise ValueError(f"A batch of {batch.size} has a column of {len(column)}.")
        shapes, n_values = np.array([column.shape[1:]]), column[0].size
        if lengths is not None:
            offsets_vary = True
            shapes = shapes.repeat(batch.size, axis=0)
            shapes[:, 0] = lengths
            n_values = lengths * math.prod(column.shape[2:])
        for source, size in ((shapes, column.ndim - 1), (column, n_values)):
            is_shared = len(source) <= 1
            if offsets_vary or not is_shared:
                arrays.append(np.ascontiguousarray(source, float))
                stride = 0 if is_shared else source[0].size
                copies.append((arrays[-1].ctypes.data, stride, offset, size))
            offset = offset + size
    copy_table = np.empty((batch.size if offsets_vary else 1, len(copies), 4), np.int64)
    for j, fields in enumerate(copies):
        for k, field in enumerate(fields):
            copy_table[:, j, k] = field
    first_data_set = Batch({name: batch.columns[name][:1] for name in names}, 1)
    return packed(first_data_set, names)[0], copy_table, arrays


@compiled
def repack(row: np.ndarray, copy_table: np.ndarray, i: int) -> None:
    """Turn the row from `lazily_packed` into that of data set `i`, in place."""
    copies = copy_table[i % len(copy_table)]
    for j in range(len(copies)):
        address, stride, offset, size = copies[j, 0], copies[j, 1], copies[j, 2], copies[j, 3]
        source = numba.carray(floats_at(address + 8 * stride * i), size)  # 8 bytes to a float
        destination = row[offset:]
        for k in range(size):
            destination[k] = source[k]


@compiled
def write_flat(out: np.ndarray, offset: int, array: np.ndarray) -> int:
    """Copy an array's values into `out` from `offset` on, and return the offset after them."""
    source, destination = array.ravel(), out[offset:]
    for i in range(source.size):
        destination[i] = source[i]
    return offset + source.size


@compiled
def _repack_all(row: np.ndarray, copy_table: np.ndarray, count: int) -> np.ndarray:
    """Return the packed rows of all `count` data sets."""
    rows = np.empty((count, row.size))
    for i in range(count):
        for k in range(row.size):
            rows[i, k] = row[k]
        repack(rows[i], copy_table, i)
    return rows
