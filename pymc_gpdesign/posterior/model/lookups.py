"""The places where a graph indexes one array by another, as in `u[site]`."""

from collections.abc import Collection
from typing import NamedTuple

import pytensor.tensor as pt
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import toposort

from pymc_gpdesign.posterior.internals.of_pytensor import array_indices
from pymc_gpdesign.posterior.model.traversal import read_by_value

OUT_OF_RANGE = "An index in the model is negative, or beyond the array that it indexes."


class Lookup(NamedTuple):
    """`lengths` are those of the indexed axes: one, or as many as a boolean mask has."""

    index: Variable  # type: ignore[assignment]
    lengths: list[Variable]

    def follows_data(self, data: Collection[Variable], parameters: Collection[Variable]) -> bool:
        """If so, a negative index is a mistake, and does not count from the end."""
        read = read_by_value([self.index])
        return not read.isdisjoint(data) and read.isdisjoint(parameters)


def lookups_of(node: Apply) -> dict[int, Lookup]:
    """By the position of each index among the node's inputs."""

    def length(axis: int) -> Variable:
        static = node.inputs[0].type.shape[axis]
        return node.inputs[0].shape[axis] if static is None else pt.constant(static, dtype="int64")

    found = {}
    for position, axis in array_indices(node):
        index = node.inputs[position]
        axes = range(axis, axis + (index.ndim if index.dtype == "bool" else 1))
        found[position] = Lookup(index, [length(k) for k in axes])
    return found


def has_inner_lookups(node: Apply) -> bool:
    """As a loop may. Those inside a distribution are PyMC's own."""
    inner = [] if hasattr(node.op, "ndim_supp") else getattr(node.op, "inner_outputs", [])
    return any(lookups_of(own) or has_inner_lookups(own) for own in toposort(inner))
