"""Finds the distinct rows of a data set, and counts how often each occurs."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Variable

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler.numba_op import DataOp

# The rows are left as they are if more than this share of them, plus 32, are distinct.
MAX_DISTINCT_SHARE = 0.25
# 2^64 over the golden ratio, for multiplicative hashing.
HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@compiled
def count_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each distinct row of a table over (column, row) first occurs, and how often.

    If too many are distinct, it returns every row with a count of 1. Rows are equal if their bits
    are, so NaN equals NaN. They are looked up in a hash table with linear probing.
    """
    n_columns, n_rows = table.shape
    bits, max_distinct = table.view(np.uint64), int(32 + MAX_DISTINCT_SHARE * n_rows)
    slot_bits = 6
    while 1 << slot_bits < 2 * max_distinct:
        slot_bits += 1
    slots = np.zeros(1 << slot_bits, np.int32)  # 1 more than a position in `first_rows`, or 0
    first_rows, counts, n_distinct = np.empty(n_rows, np.int64), np.empty(n_rows), 0
    for i in range(n_rows):
        hashed = np.uint64(0)
        for j in range(n_columns):
            hashed ^= bits[j, i]
            # Small whole numbers differ in their high bits alone, which a product would lose.
            hashed = (hashed ^ (hashed >> np.uint64(32))) * HASH_MULTIPLIER
        slot = np.int64(hashed >> np.uint64(64 - slot_bits))
        while slots[slot]:
            first, same = first_rows[slots[slot] - 1], True
            for j in range(n_columns):
                same &= bits[j, i] == bits[j, first]
            if same:
                break
            slot = (slot + 1) & (slots.size - 1)
        if slots[slot]:
            counts[slots[slot] - 1] += 1
        elif n_distinct < max_distinct:
            first_rows[n_distinct], counts[n_distinct] = i, 1
            n_distinct += 1
            slots[slot] = n_distinct
        else:
            for k in range(n_rows):
                first_rows[k], counts[k] = k, 1
            return first_rows, counts
    return first_rows[:n_distinct], counts[:n_distinct]


class Distinct(DataOp):
    """An Op that reduces a table over (column, row) to its distinct rows and their counts."""

    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [pt.dmatrix(), pt.dvector()])

    def function(self) -> Callable:
        return _distinct_rows


def _distinct_rows(table: Any) -> Any:
    first_rows, counts = count_rows(np.ascontiguousarray(table))
    distinct = np.empty((len(table), first_rows.size))
    for j in range(len(table)):
        for k in range(first_rows.size):
            distinct[j, k] = table[j, first_rows[k]]
    return distinct, counts
