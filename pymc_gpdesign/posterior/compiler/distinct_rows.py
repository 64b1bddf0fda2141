"""Speeds up sums over subjects whose rows repeat, as with a binary outcome and a few arms.

Where a term is an elementwise function of columns of data, of scalars and of lookups such as
`rate[arm]`, it is computed once for each distinct row, and weighted by how often that occurs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import All, Sum

from pymc_gpdesign.posterior.compiler.numba_op import DataOp
from pymc_gpdesign.posterior.model import ModelGraph, lookups_of, rebuilt

MAX_COLUMNS = 12
# The rows are left as they are if more than this share of them, plus 32, are distinct.
MAX_DISTINCT_SHARE = 0.25


def with_counted_rows(output: Variable, graph: ModelGraph) -> Variable:
    """Return the output with each `sum` and `all` over subjects taken over the distinct rows."""
    if not any("int" in rv.dtype for rv in graph.model.observed_RVs):
        return output  # continuous outcomes never repeat
    parameter_dependent = set(graph.values)
    for node in toposort([output]):
        if not parameter_dependent.isdisjoint(node.inputs):
            parameter_dependent.update(node.outputs)

    def rebuild_node(node: Apply, inputs: list[Variable]) -> list[Variable]:
        reduces_vector = (
            isinstance(node.op, Sum | All) and inputs[0].ndim == 1 and not node.outputs[0].ndim
        )
        if reduces_vector and inputs[0] in parameter_dependent:
            columns = _data_columns(inputs[0], parameter_dependent)
            if columns and len(columns) <= MAX_COLUMNS:
                total = _reduce_distinct_rows(node, inputs[0], columns)
                parameter_dependent.add(total)
                return [total]
        new_node = node if inputs == node.inputs else node.clone_with_new_inputs(inputs)
        if node.outputs[0] in parameter_dependent:
            parameter_dependent.update(new_node.outputs)
        return new_node.outputs

    return rebuilt([output], {}, rebuild_node)[0]


def _reduce_distinct_rows(reduction: Apply, term: Variable, columns: list[Variable]) -> Variable:
    """Return the `sum` or `all` of a term, computed from the distinct rows of its columns."""
    rows, counts = Distinct()(pt.stack([column.astype("float64") for column in columns]))
    distinct_terms = _at_rows(term, {column: column[rows] for column in columns})
    is_sum = isinstance(reduction.op, Sum)
    total = (counts * distinct_terms).sum() if is_sum else distinct_terms.all()
    return total.astype(reduction.outputs[0].dtype)


def _rowwise_inputs(variable: Variable) -> list[int] | None:
    """Return the positions of the inputs that have a value for each of the variable's rows.

    It is None unless each row is computed from that same row of those inputs alone.
    """
    node = variable.owner
    if node is not None and isinstance(node.op, Elemwise):
        return [i for i, operand in enumerate(node.inputs) if not all(operand.type.broadcastable)]
    if node is not None and len(node.inputs) == 2 and list(lookups_of(node)) == [1]:
        table, index = node.inputs
        return [1] if table.ndim == index.ndim == 1 and index.dtype != "bool" else None
    return None


def _data_columns(term: Variable, parameter_dependent: set[Variable]) -> list[Variable] | None:
    """Return the vectors of data that determine each row of the term, or None if there are none.

    There are none if a row that depends on the parameters is computed from other rows.
    """
    visited, stack = {term: None}, [term]
    while stack:
        variable = stack.pop()
        if variable in parameter_dependent:
            if (positions := _rowwise_inputs(variable)) is None:
                return None
            parents = dict.fromkeys(variable.owner.inputs[i] for i in positions)
            stack += [parent for parent in parents if parent not in visited]
            visited |= parents
    return [variable for variable in visited if variable not in parameter_dependent]


def _at_rows(term: Variable, subsets: dict[Variable, Variable]) -> Variable:
    """Return the term at some of its rows. `subsets` starts with its columns at those rows."""
    if term not in subsets:
        inputs = list(term.owner.inputs)
        for i in _rowwise_inputs(term) or ():
            inputs[i] = _at_rows(inputs[i], subsets)
        subsets[term] = term.owner.op.make_node(*inputs).outputs[term.index]
    return subsets[term]


class Distinct(DataOp):
    """An Op that finds the distinct rows of a table: see `_distinct_rows`."""

    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [pt.lvector(), pt.dvector()])

    def function(self) -> Callable:
        return _distinct_rows


def _distinct_rows(table: Any) -> Any:
    """Return where each distinct row of a table over (column, row) first occurs, and how often.

    If too many are distinct, it returns every row with a count of 1. Rows are looked up in a hash
    table with linear probing.
    """
    n_columns, n_rows = table.shape
    max_distinct = int(32 + MAX_DISTINCT_SHARE * n_rows)
    keys = np.zeros(n_rows)
    for j in range(n_columns):
        for i in range(n_rows):
            keys[i] += np.sqrt(j + 2.3) * table[j, i]  # irregular weights make equal keys rare
    key_bits = keys.view(np.uint64)

    slot_mask = 63  # the number of slots, which is a power of 2, less 1
    while slot_mask < 2 * max_distinct:
        slot_mask = 2 * slot_mask + 1
    slots = np.full(slot_mask + 1, -1)  # a position in `first_rows`, or -1 if empty
    first_rows, counts, n_distinct = np.empty(max_distinct, np.int64), np.zeros(max_distinct), 0
    for i in range(n_rows):
        # Multiplicative hashing, by 2^64 over the golden ratio.
        hashed = (key_bits[i] * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40)
        slot = np.int64(hashed) & slot_mask
        while slots[slot] >= 0:
            same = True
            for j in range(n_columns):
                same &= table[j, i] == table[j, first_rows[slots[slot]]]
            if same:
                break
            slot = (slot + 1) & slot_mask
        if slots[slot] < 0:
            if n_distinct == max_distinct:
                return np.arange(n_rows), np.ones(n_rows)
            slots[slot] = n_distinct
            first_rows[n_distinct] = i
            n_distinct += 1
        counts[slots[slot]] += 1
    return first_rows[:n_distinct].copy(), counts[:n_distinct].copy()
