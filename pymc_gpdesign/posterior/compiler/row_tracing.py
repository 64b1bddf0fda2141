"""Follows rows through a graph: which rows of its inputs each row of an array is computed from.

An operation that is not named here is taken to mix its rows, which is always safe.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import toposort, walk
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Shape, SpecifyShape

from pymc_gpdesign.internals.of_pytensor import adjacent_indices, indices_of, joined_axis
from pymc_gpdesign.internals.pytensor_ops import (
    ALONG_AN_AXIS,
    ELEMENTWISE,
    REDUCING,
    Alloc,
    ARange,
    Blockwise,
    CheckAndRaise,
    Join,
    Subtensor,
)


class Rows(NamedTuple):
    """An array, seen as rows.

    Attributes
    ----------
    array : Variable
        The array.
    axes : tuple of int
        The axes that number the rows: one for subjects, or two for pairs of them.
    """

    array: Variable
    axes: tuple[int, ...]


def row_inputs(rows: Rows) -> dict[int, Rows] | None:
    """Return, by position, the inputs of an array's operation that have the same rows.

    All rows share the other inputs. It is None unless each row of the array is computed, in the
    same way, from that row of these inputs alone.
    """
    node = rows.array.owner
    if node is None or len(node.outputs) > 1:
        return None
    axes_by_input: dict[int, list[int]] = {}
    for axis in rows.axes:
        if (input_axes := _input_axes(node, axis)) is None:
            return None
        for i, input_axis in input_axes.items():
            if not node.inputs[i].type.broadcastable[input_axis]:
                axes_by_input.setdefault(i, []).append(input_axis)
    # An input for one member of a pair would have to be repeated for every pair.
    if any(len(axes) < len(rows.axes) for axes in axes_by_input.values()):
        return None
    return {i: Rows(node.inputs[i], tuple(axes)) for i, axes in axes_by_input.items()}


def row_sources(rows: Rows) -> set[Rows]:
    """Return the rows, and all those that they are computed from one by one."""
    if rows.array.type.broadcastable[rows.axes[0]]:
        return set()
    return set(walk([rows], lambda found: list((row_inputs(found) or {}).values())))


def with_other_rows(rows: Rows, inputs: Sequence[Variable], lengths: Sequence[Any]) -> Variable:
    """Return the array's operation on inputs with other rows, whose axes have these lengths."""
    node, inputs = rows.array.owner, list(inputs)
    for axis, length in zip(rows.axes, lengths, strict=True):
        if isinstance(node.op, Alloc | SpecifyShape):
            inputs[1 + axis] = length
        for i, (index_axis, _) in _row_numbers(node, axis).items():
            pattern = [0 if k == index_axis else "x" for k in range(inputs[i].ndim)]
            inputs[i] = pt.arange(length).dimshuffle(pattern)
    return node.op(*inputs)


def ignores_order(total: Variable, arrays: Iterable[Variable]) -> bool:
    """Return whether a scalar is sure to stay the same if the arrays' rows are shuffled alike."""
    shuffled = {Rows(array, (0,)) for array in arrays}
    for node in toposort([total]):
        incoming = {
            (i, rows)
            for i, array in enumerate(node.inputs)
            for rows in rows_by_axis(array)
            if rows in shuffled
        }
        if not incoming or isinstance(node.op, Shape):
            continue
        passed_on = set()
        for rows in rows_by_axis(node.outputs[0]):
            sources = (row_inputs(rows) or {}).items()
            if sources and sources <= incoming:
                shuffled.add(rows)
                passed_on |= set(sources)
        if passed_on != incoming and not isinstance(node.op, REDUCING):
            return False
    return True


def rows_by_axis(array: Variable) -> list[Rows]:
    """Return the rows along each axis of an array, except those that always have length 1."""
    broadcastable = getattr(array.type, "broadcastable", ())
    return [Rows(array, (axis,)) for axis, is_single in enumerate(broadcastable) if not is_single]


def _input_axes(node: Apply, axis: int) -> dict[int, int] | None:
    """Return, by position, each input's axis that becomes this axis of the output, or None."""
    op, ndim = node.op, node.outputs[0].ndim
    if isinstance(op, ELEMENTWISE):
        return _broadcast_axes(node, range(len(node.inputs)), axis, ndim)
    if isinstance(op, CheckAndRaise):
        return {0: axis}
    if isinstance(op, Alloc | SpecifyShape):
        # A fixed length stays, so that data of another length still raise an error.
        is_fixed = node.outputs[0].type.shape[axis] is not None
        return None if is_fixed else _broadcast_axes(node, [0], axis, ndim)
    if isinstance(op, DimShuffle):
        return {0: op.new_order[axis]}
    if isinstance(op, REDUCING):
        return {0: _other_axes(node.op.axis, node.inputs[0].ndim)[axis]}
    if isinstance(op, ALONG_AN_AXIS):
        return {0: axis} if axis in _other_axes(node.op.axis, ndim) else None
    if isinstance(op, Join):
        along, positions = joined_axis(node)
        return dict.fromkeys(positions, axis) if axis in _other_axes(along, ndim) else None
    if isinstance(op, Blockwise) and axis < op.batch_ndim(node):
        return dict.fromkeys(range(len(node.inputs)), axis)
    if isinstance(getattr(op, "core_op", op), Dot):
        return {0: axis} if axis == ndim - 2 else {1: axis}
    if isinstance(op, Subtensor):
        entries = [*indices_of(node), *[slice(None)] * node.inputs[0].ndim]
        input_axis = [k for k, entry in enumerate(entries) if isinstance(entry, slice)][axis]
        return {0: input_axis} if entries[input_axis] == slice(None) else None
    if axes := _index_axes(node, axis):
        for i, (_, table_axis) in _row_numbers(node, axis).items():
            del axes[i]
            axes[0] = table_axis
        return axes
    return None


def _broadcast_axes(node: Apply, positions: Iterable[int], axis: int, ndim: int) -> dict[int, int]:
    """Return the axes that become `axis` when these inputs are broadcast to `ndim` dimensions."""
    axes = {i: axis - ndim + node.inputs[i].ndim for i in positions}
    return {i: input_axis for i, input_axis in axes.items() if input_axis >= 0}


def _other_axes(along: int | Sequence[int] | None, ndim: int) -> list[int]:
    """Return the axes that an operation along some, or along all if None, leaves alone."""
    if along is None:
        return []
    used = {axis % ndim for axis in (along if isinstance(along, Sequence) else [along])}
    return [axis for axis in range(ndim) if axis not in used]


def _index_axes(node: Apply, axis: int) -> dict[int, int]:
    """Return the axes of the indices of a lookup, such as `u[site]`, that become this axis."""
    if not (table_axes := adjacent_indices(node)):
        return {}
    ndim = max(node.inputs[i].ndim for i in table_axes)
    index_axis = axis - min(table_axes.values())
    return _broadcast_axes(node, table_axes, index_axis, ndim) if index_axis < ndim else {}


def _row_numbers(node: Apply, axis: int) -> dict[int, tuple[int, int]]:
    """Return the index, if any, that picks each row in turn, as in `p[arange(len(p)), y]`.

    With its position come its own axis and the table's.
    """
    for i, index_axis in _index_axes(node, axis).items():
        numbers, table_axis = node.inputs[i], adjacent_indices(node)[i]
        if numbers.type.broadcastable[index_axis]:
            continue
        while isinstance(_op_of(numbers), DimShuffle):
            numbers = numbers.owner.inputs[0]
        if isinstance(_op_of(numbers), ARange):
            start, stop, step = numbers.owner.inputs
            table = Rows(node.inputs[0], (table_axis,))
            if (_value_of(start), _value_of(step)) == (0, 1) and _is_length_of(stop, table):
                return {i: (index_axis, table_axis)}
    return {}


def _is_length_of(length: Variable, rows: Rows) -> bool:
    """Return whether a scalar is the length of an array that is sure to have as many rows."""
    if not isinstance(_op_of(length), Subtensor):
        return False
    shape, [entry] = length.owner.inputs[0], indices_of(length.owner)
    if not isinstance(_op_of(shape), Shape) or (axis := _value_of(entry)) is None:
        return False
    [array] = shape.owner.inputs
    return not row_sources(rows).isdisjoint(row_sources(Rows(array, (axis % array.ndim,))))


def _op_of(variable: Variable) -> Any:
    return variable.owner and variable.owner.op


def _value_of(variable: Any) -> int | None:
    return variable.data.item() if isinstance(variable, Constant) else None
