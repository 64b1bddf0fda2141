"""Finds the lookups in a graph: the places where one array indexes another, as in `u[site]`."""

from collections.abc import Collection
from typing import NamedTuple

import pytensor.tensor as pt
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import toposort

from pymc_gpdesign.internals.of_pytensor import array_indices
from pymc_gpdesign.posterior.model.graph_tools.traversal import read_by_value

OUT_OF_RANGE = "An index in the model is negative, or beyond the array that it indexes."


class Lookup(NamedTuple):
    """An array that is used as an index, with the lengths that it must respect.

    Attributes
    ----------
    index : Variable
        An array of integers, or a boolean mask.
    lengths : list of Variable
        The lengths of the indexed axes: one, or as many as a mask has.
    """

    index: Variable  # type: ignore[assignment]
    lengths: list[Variable]

    def follows_data(self, data: Collection[Variable], parameters: Collection[Variable]) -> bool:
        """Return whether the index is computed from data, and from no parameter.

        If so, a negative index is a mistake, and does not count from the end.
        """
        sources = read_by_value([self.index])
        return not sources.isdisjoint(data) and sources.isdisjoint(parameters)


def lookups_of(node: Apply) -> dict[int, Lookup]:
    """Return the node's lookups, by the position of each index among the node's inputs."""

    def axis_length(axis: int) -> Variable:
        indexed = node.inputs[0]
        static = indexed.type.shape[axis]
        return indexed.shape[axis] if static is None else pt.constant(static, dtype="int64")

    lookups = {}
    for position, first_axis in array_indices(node):
        index = node.inputs[position]
        n_axes = index.ndim if index.dtype == "bool" else 1
        axes = range(first_axis, first_axis + n_axes)
        lookups[position] = Lookup(index, [axis_length(axis) for axis in axes])
    return lookups


def has_inner_lookups(node: Apply) -> bool:
    """Return whether the node has an inner graph with lookups, as a Scan may.

    Lookups inside a distribution do not count, since PyMC wrote them.
    """
    is_distribution = hasattr(node.op, "ndim_supp")
    inner_outputs = [] if is_distribution else getattr(node.op, "inner_outputs", [])
    return any(lookups_of(inner) or has_inner_lookups(inner) for inner in toposort(inner_outputs))
