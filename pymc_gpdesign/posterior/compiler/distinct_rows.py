"""Speeds up sums over rows that repeat, as with a binary or ordinal outcome, or with pairs.

Where each row of a term is computed from that row of the data and from parameters that all rows
share, the term is computed once for each distinct row, and weighted by how often that occurs. The
rows are counted on the data alone, and so once for each data set.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

import pytensor.tensor as pt
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.math import All, Dot
from pytensor.tensor.shape import Shape

from pymc_gpdesign.posterior.compiler.row_counts import Distinct
from pymc_gpdesign.posterior.compiler.row_groups import (
    RowGroup,
    continuous_arrays,
    is_total,
    row_groups,
)
from pymc_gpdesign.posterior.compiler.row_tracing import (
    Rows,
    with_other_rows,
)
from pymc_gpdesign.posterior.model import ModelGraph, rebuilt


def with_counted_rows(
    outputs: Sequence[Variable], graph: ModelGraph, continuous_data: bool
) -> list[Variable]:
    """Return the outputs with each sum over rows taken over the distinct rows.

    A term with several axes is first tried element by element, which suits a matrix of pairs. If
    its form does not allow that, each axis is tried in turn. Terms that read a continuous outcome
    are left alone, and so with `continuous_data` are those that read any floats of the data.
    """
    continuous = continuous_arrays(graph, continuous_data)
    counted = as_sums = rebuilt(outputs, {}, _inner_product_as_sum)
    ndim = max((node.inputs[0].ndim for node in toposort(as_sums) if is_total(node)), default=0)
    for axis in (None, *range(ndim)):
        counted = _over_distinct_rows(counted, row_groups(counted, axis, graph, continuous))
    return list(outputs) if counted == as_sums else counted


def with_counted_members(output: Variable, graph: ModelGraph) -> Variable:
    """Return the output with each sum over pairs taken over the pairs of distinct subjects.

    This suits a graph that is evaluated once or twice on each data set. Counting any other rows, or
    the pairs themselves, would then cost more than it saves.
    """
    for axis in (0, 1):
        groups = row_groups([output], axis, graph, continuous=set())
        [output] = _over_distinct_rows([output], [group for group in groups if group.over_pairs])
    return output


def _inner_product_as_sum(node: Apply, inputs: list[Variable]) -> list[Variable]:
    """Return a node's outputs on new inputs, with a product such as `y @ eta` written as a sum."""
    if isinstance(node.op, Dot) and node.outputs[0].type.shape == (1, 1):
        total = (inputs[0].squeeze(0) * inputs[1].squeeze(1)).sum()
        return [total.astype(node.outputs[0].dtype)[None, None]]
    return _outputs_on(node, inputs)


def _outputs_on(node: Apply, inputs: list[Variable]) -> list[Variable]:
    return (node if inputs == node.inputs else node.clone_with_new_inputs(inputs)).outputs


def _over_distinct_rows(outputs: Sequence[Variable], groups: list[RowGroup]) -> list[Variable]:
    """Return the outputs with the groups' sums and checks taken over their distinct rows."""
    counts, distinct, steps_at = {}, {}, defaultdict(list)
    for group in groups:
        distinct[group], counts[group] = _distinct_columns(group.columns)
        for rows in group.steps:
            steps_at[rows.array.owner].append((group, rows))
    group_of = {node: group for group in groups for node in group.terms}

    # A step keeps its full length too, for anything else that reads it.
    def rebuild_node(node: Apply, inputs: list[Variable]) -> list[Variable]:
        if isinstance(node.op, Shape) and (steps := steps_at[node.inputs[0].owner]):
            group, rows = steps[0]
            return [_full_shape(rows, distinct[group][rows], next(iter(group.columns)))]
        for group, rows in steps_at[node]:
            shortened = {i: distinct[group][source] for i, source in group.steps[rows].items()}
            own_inputs = [shortened.get(i, variable) for i, variable in enumerate(inputs)]
            lengths = [*[1] * (len(rows.axes) - 1), counts[group].shape[0]]
            distinct[group][rows] = with_other_rows(rows, own_inputs, lengths)
        if node not in group_of:
            return _outputs_on(node, inputs)
        group = group_of[node]
        term, axes = distinct[group][group.terms[node]], group.terms[node].axes
        if isinstance(node.op, All):
            return [term.all()]
        weights = counts[group].dimshuffle([0 if k == axes[-1] else "x" for k in range(term.ndim)])
        return [(weights * term).sum().astype(node.outputs[0].dtype)]

    return rebuilt(outputs, {}, rebuild_node)


def _full_shape(rows: Rows, shortened: Variable, column: Rows) -> Variable:
    """Return a step's shape, which a mean needs, without computing the step at its full length."""
    lengths = [static or shortened.shape[k] for k, static in enumerate(rows.array.type.shape)]
    for axis, column_axis in zip(rows.axes, column.axes, strict=True):
        lengths[axis] = column.array.shape[column_axis]
    return pt.stack([pt.cast(length, "int64") for length in lengths])


def _distinct_columns(columns: Collection[Rows]) -> tuple[dict[Rows, Variable], Variable]:
    """Return each column at the distinct rows of them all, and the counts of those rows.

    If several axes number the rows, the last holds the distinct ones, and the rest have length 1.
    """
    blocks, cells = [], []  # a cell has the lengths, by axis, of one row of a column
    for array, axes in columns:
        others = [k for k in range(array.ndim) if k not in axes and not array.type.broadcastable[k]]
        cell = {k: array.type.shape[k] or array.shape[k] for k in others}
        block = array.astype("float64").dimshuffle([*others, *axes] if others else ["x", *axes])
        if block.ndim > 2:
            n_rows = math.prod(array.shape[k] for k in axes)
            block = block.reshape((math.prod(cell.values()), n_rows))
        blocks.append(block)
        cells.append(cell)
    table, counts = Distinct()(pt.concatenate(blocks))

    distinct, start = {}, 0
    for rows, cell in zip(columns, cells, strict=True):
        end = start + math.prod(cell.values())
        block = (
            table[start:end].reshape([*cell.values(), counts.shape[0]]) if cell else table[start]
        )
        order = [*cell, rows.axes[-1]]
        pattern = [order.index(k) if k in order else "x" for k in range(rows.array.ndim)]
        distinct[rows], start = block.dimshuffle(pattern).astype(rows.array.dtype), end
    return distinct, counts
