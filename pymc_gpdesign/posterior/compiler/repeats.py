"""Sums over subjects whose rows repeat, as they do with a binary outcome and a few arms.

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

MOST_COLUMNS = 12
# Rows are left as they are once more than this share of them, and 32, has been found distinct.
LARGEST_SHARE = 0.25


def with_counted_rows(output: Variable, graph: ModelGraph) -> Variable:
    if not any("int" in rv.dtype for rv in graph.model.observed_RVs):
        return output  # continuous outcomes never repeat
    moving = set(graph.values)
    for node in toposort([output]):
        if not moving.isdisjoint(node.inputs):
            moving.update(node.outputs)

    def remake(node: Apply, inputs: list[Variable]) -> list[Variable]:
        if isinstance(node.op, Sum | All) and inputs[0] in moving and inputs[0].ndim == 1:
            columns = _columns(inputs[0], moving)
            if columns and len(columns) <= MOST_COLUMNS and not node.outputs[0].ndim:
                rows, counts = Distinct()(pt.stack([v.astype("float64") for v in columns]))
                terms = _at_rows(inputs[0], {column: column[rows] for column in columns})
                total = (counts * terms).sum() if isinstance(node.op, Sum) else terms.all()
                moving.add(total := total.astype(node.outputs[0].dtype))
                return [total]
        outputs = (
            node.outputs if inputs == node.inputs else node.clone_with_new_inputs(inputs).outputs
        )
        if node.outputs[0] in moving:
            moving.update(outputs)
        return outputs

    return rebuilt([output], {}, remake)[0]


def _row_inputs(variable: Variable) -> list[int] | None:
    """The inputs that have a value for each of its rows, if a row depends on no other."""
    node = variable.owner
    if node is not None and isinstance(node.op, Elemwise):
        return [i for i, own in enumerate(node.inputs) if not all(own.type.broadcastable)]
    if node is not None and len(node.inputs) == 2 and list(lookups_of(node)) == [1]:
        is_plain = node.inputs[0].ndim == node.inputs[1].ndim == 1
        return [1] if is_plain and node.inputs[1].dtype != "bool" else None
    return None


def _columns(term: Variable, moving: set[Variable]) -> list[Variable] | None:
    """The data that decide each row of the term."""
    found, waiting = {term: None}, [term]
    while waiting:
        if (variable := waiting.pop()) in moving:
            if (positions := _row_inputs(variable)) is None:
                return None
            own = dict.fromkeys(variable.owner.inputs[i] for i in positions)
            waiting += [v for v in own if v not in found]
            found |= own
    return [variable for variable in found if variable not in moving]


def _at_rows(term: Variable, made: dict[Variable, Variable]) -> Variable:
    if term not in made:
        inputs = list(term.owner.inputs)
        for i in _row_inputs(term) or ():
            inputs[i] = _at_rows(inputs[i], made)
        made[term] = term.owner.op.make_node(*inputs).outputs[term.index]
    return made[term]


class Distinct(DataOp):
    """From a table over (column, row): the first row of each kind, and how many are of it."""

    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [pt.lvector(), pt.dvector()])

    def function(self) -> Callable:
        return _distinct


def _distinct(table: Any) -> Any:
    width, n = table.shape
    most, keys = int(32 + LARGEST_SHARE * n), np.zeros(n)
    for j in range(width):
        for i in range(n):
            keys[i] += np.sqrt(j + 2.3) * table[j, i]
    mask = 63
    while mask < 2 * most:
        mask = 2 * mask + 1
    bits, slots = keys.view(np.uint64), np.full(mask + 1, -1)
    rows, counts, kinds = np.empty(most, np.int64), np.zeros(most), 0
    for i in range(n):
        slot = np.int64((bits[i] * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40)) & mask
        while slots[slot] >= 0:
            same = True
            for j in range(width):
                same &= table[j, i] == table[j, rows[slots[slot]]]
            if same:
                break
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            if kinds == most:
                return np.arange(n), np.ones(n)
            slots[slot], rows[kinds], kinds = kinds, i, kinds + 1
        counts[slots[slot]] += 1
    return rows[:kinds].copy(), counts[:kinds].copy()
