"""Finds the axes in a graph that must be equally long, by following them through its operations.

Lengths are never compared, so two axes that have one length by chance are not confused.
"""

import itertools
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape
from scipy.cluster.hierarchy import DisjointSet

from pymc_gpdesign.internals.of_pymc import (
    distribution_name,
    draws_of,
    is_custom,
    size_of,
)
from pymc_gpdesign.internals.of_pytensor import (
    builds_its_inner_graph,
    einsum_subscripts,
    indices_of,
    inferred_shapes,
    join_axis,
)
from pymc_gpdesign.posterior.model.graph_tools.traversal import is_cast

UNCHANGING_OPS = ("Assert", "DimShuffle", "ScalarFromTensor", "SpecifyShape", "TensorFromScalar")


class Axis(NamedTuple):
    """An axis of a variable."""

    variable: Variable
    number: int

    @property
    def fixed_length(self) -> int | None:
        """The length that the variable's type prescribes, if any."""
        return self.variable.type.shape[self.number]


class ShapeEntry(NamedTuple):
    """An element of a scalar or vector that serves as a shape."""

    shape: Variable
    position: int
    # Tuples compare by their contents, and this tells an entry from an `Axis` of the same variable.
    is_entry: bool = True


# Axes and entries of shapes that stand for one length. None is an axis that broadcasts.
Tie = Iterable[Hashable | None]


class TiedAxes:
    """The axes of a graph, and the entries of its shapes, in sets that share one length.

    Attributes
    ----------
    rigid : set of Axis
        The axes with a fixed length that would stay if every constant shape were replaced.
    """

    def __init__(self, outputs: Sequence[Variable]) -> None:
        self._sets, self.rigid = DisjointSet(), set[Axis]()
        for node in toposort(outputs):
            new, explained = set(_all_axes(node.outputs)), set()
            for tie in map(set, _ties(node)):
                self.tie(tie)
                explained |= tie if tie - new - {None} else set()
            sealed = [] if can_be_resized(node) else _all_axes([*node.inputs, *node.outputs])
            self.rigid |= {axis for axis in (*(new - explained), *sealed) if axis.fixed_length}

    def tie(self, members: Tie) -> None:
        """Record that these have one length."""
        present = [member for member in members if member is not None]
        for member in present:
            self._sets.add(member)
            self._sets.merge(present[0], member)

    def tied_to(self, member: Hashable) -> frozenset:
        """Return all that has the length of this axis or entry, itself included."""
        self._sets.add(member)
        return frozenset(self._sets.subset(member))


def axes_of(variable: Variable) -> list[Axis | None]:
    """Return a variable's axes, with None for each that broadcasts."""
    shape = getattr(variable.type, "shape", ())
    return [None if length == 1 else Axis(variable, k) for k, length in enumerate(shape)]


def broadcast(*axes: Sequence[Hashable | None]) -> Iterator[Tie]:
    """Return the ties between arrays with these axes, which line up from the right."""
    return itertools.zip_longest(*map(reversed, axes))


def can_be_resized(node: Apply) -> bool:
    """Return whether a node can be made again for other lengths, which an inner graph prevents."""
    if not hasattr(node.op, "inner_outputs") or builds_its_inner_graph(node):
        return True
    return bool(einsum_subscripts(node)) or (size_of(node) is not None and not is_custom(node))


def indexed_axes(node: Apply) -> list[tuple[Axis, Any]]:
    """Return each axis of a subtensor that is not taken whole, with its index or slice."""
    if "Subtensor" not in type(node.op).__name__:
        return []
    indexed, number = [], 0
    for entry in _index_entries(node):
        if entry is not None:
            count = entry.ndim if getattr(entry, "dtype", "") == "bool" else 1
            if entry != slice(None):
                indexed += [(Axis(node.inputs[0], number + k), entry) for k in range(count)]
            number += count
    return indexed


def _all_axes(variables: Sequence[Variable]) -> list[Axis]:
    return [axis for variable in variables for axis in axes_of(variable) if axis]


def _ties(node: Apply) -> Iterator[Tie]:
    """Yield the axes and entries of shapes that the node requires, or makes, equally long."""
    op, name = node.op, type(node.op).__name__
    inputs, output = [axes_of(v) for v in node.inputs], axes_of(node.outputs[-1])
    if isinstance(op, Elemwise):
        yield from broadcast(*inputs, *map(axes_of, node.outputs))
    elif hasattr(op, "ndim_supp"):
        yield from _distribution_ties(node)
    elif signature := _signature(node):
        yield from _signature_ties(signature, [*node.inputs, *node.outputs])
    elif name == "Alloc" or isinstance(op, SpecifyShape):
        yield from broadcast(inputs[0], output, [_entries(v)[0] for v in node.inputs[1:]])
    elif name == "Join" and (joined := join_axis(node)) is not None:
        aligned = zip(output, *filter(None, inputs), strict=True)
        yield from (tie for k, tie in enumerate(aligned) if k != joined % len(output))
    elif name == "Reshape":
        before, after = _all_axes(node.inputs[:1]), _all_axes(node.outputs)
        yield before + after if len(before) == len(after) == 1 and not after[0].fixed_length else ()
    elif "IncSubtensor" in name:
        yield from broadcast(inputs[0], output)
        yield from broadcast(inputs[1], *_selected_axes(node))
    elif "Subtensor" in name:
        yield from broadcast(output, *_selected_axes(node))
    elif output and not isinstance(op, Shape):
        yield from _inferred_ties(node)


def _signature(node: Apply) -> str | None:
    """Return the signature of an operation that has one, such as "(m,n),(n,p)->(m,p)"."""
    if subscripts := einsum_subscripts(node):
        return "".join(f"({','.join(term)})" for term in re.split(",|->", subscripts))
    signature = getattr(node.op, "signature", None) or getattr(node.op, "gufunc_signature", None)
    return signature if isinstance(signature, str) else None


def _signature_ties(signature: str, variables: Sequence[Variable]) -> Iterator[Tie]:
    """Yield the axes that a signature gives one name, and the leading ones, which broadcast."""
    by_name, leading = dict[str, list](), []
    for core, variable in zip(re.findall(r"\((.*?)\)", signature), variables, strict=False):
        axes = axes_of(variable)
        for name in reversed(re.findall(r"\w+", core)):
            by_name.setdefault(name, []).append(axes.pop() if axes else None)
        leading.append(axes)
    yield from by_name.values()
    yield from broadcast(*leading)


def _distribution_ties(node: Apply) -> Iterator[Tie]:
    op: Any = node.op
    if signature := _signature(node):
        draws = draws_of(node)
        yield from _signature_ties(signature, [*op.dist_params(node), draws])
        axes, batch_ndim = axes_of(draws), draws.ndim - op.ndim_supp
        if (size := size_of(node)) is not None:
            yield from broadcast(axes[:batch_ndim], _entries(size))
        if distribution_name(op) == "ZeroSumNormal":  # its last parameter is the rest of its shape
            yield from broadcast(axes[batch_ndim:], _entries(node.inputs[-1]))


def _inferred_ties(node: Apply) -> Iterator[Tie]:
    """Yield each axis of the outputs whose length PyTensor infers to be that of an input's axis."""
    lengths = {axis: pt.lscalar() for axis in _all_axes(node.inputs)}
    one = pt.constant(1, dtype="int64")
    shapes = [
        tuple(lengths[axis] if axis else one for axis in axes_of(v)) if hasattr(v, "ndim") else None
        for v in node.inputs
    ]
    sources = {length: axis for axis, length in lengths.items()}
    for variable, shape in zip(node.outputs, inferred_shapes(node, shapes), strict=False):
        for axis, length in zip(axes_of(variable), () if shape is None else shape, strict=False):
            yield axis, sources.get(length)


def _index_entries(node: Apply) -> list[Any]:
    """Return what stands between a subtensor's brackets, with slices and None as in NumPy."""

    def plain(entry: Any) -> Any:
        if isinstance(entry, Constant) and not hasattr(entry, "ndim"):
            return entry.data
        is_slice = type(getattr(getattr(entry, "owner", None), "op", None)).__name__ == "MakeSlice"
        return slice(*map(plain, entry.owner.inputs)) if is_slice else entry

    return [plain(entry) for entry in indices_of(node)]


def _selected_axes(node: Apply) -> list[list[Axis | None]]:
    """Return the axes of what a subtensor selects: once, or once for each array that indexes it."""
    entries, array = _index_entries(node), node.inputs[0]
    if any(getattr(entry, "dtype", "") == "bool" for entry in entries):
        return []
    remaining, kept, indices, places = axes_of(array), [], [], []
    for place, entry in enumerate(entries):
        axis = None if entry is None else remaining.pop(0)
        if entry is None or isinstance(entry, slice):
            kept.append(axis if entry == slice(None) else None)
        else:
            indices.append(axes_of(entry) if isinstance(entry, Variable) else [])
            places.append(place)
    # As in NumPy, the axes of the indices stand in their place, or first if a slice divides them.
    start = places[0] if places and places[-1] - places[0] < len(places) else 0
    ndim = max(map(len, indices), default=0)
    return [
        [*kept[:start], *[None] * (ndim - len(axes)), *axes, *kept[start:], *remaining]
        for axes in indices or [[]]
    ]


def _entries(shape: Variable) -> list[Axis | ShapeEntry | None]:
    """Return where each element of a scalar or vector of lengths comes from."""
    if not hasattr(shape, "ndim"):  # None, for a length that is left open
        return [None]
    node, count = shape.owner, shape.type.shape[0] if shape.ndim else 1
    if node is not None:
        name, first = type(node.op).__name__, node.inputs[0] if node.inputs else shape
        if isinstance(node.op, Shape):
            return [*axes_of(first)]
        if isinstance(node.op, Shape_i):
            return [axes_of(first)[node.op.i]]
        if name == "MakeVector":
            return [_entries(v)[0] for v in node.inputs]
        if name in UNCHANGING_OPS or is_cast(node) or _adds_zero(node):
            return _entries(first)
        if name == "Subtensor" and first.ndim == 1 and first.type.shape[0]:
            [index] = _index_entries(node)
            if isinstance(index, Constant | int | np.integer):
                return [_entries(first)[int(getattr(index, "data", index))]]
    return [ShapeEntry(shape, position) for position in range(count or 0)]


def _adds_zero(node: Apply) -> bool:
    is_sum = isinstance(getattr(node.op, "scalar_op", None), ps.Add | ps.Sub)
    return is_sum and all(isinstance(v, Constant) and not v.data.any() for v in node.inputs[1:])
