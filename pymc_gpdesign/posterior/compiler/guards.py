"""Adds range checks on indices, which PyTensor's compiled loops leave out.

The range of an index usually depends on the data alone, and is then found once per data set.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, Variable, graph_replace
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.internals.of_pytensor import check_and_raise, with_inner_graph
from pymc_gpdesign.posterior.compiler.numba_op import DataOp
from pymc_gpdesign.posterior.model import (
    OUT_OF_RANGE,
    Lookup,
    has_inner_lookups,
    lookups_of,
    read_by_value,
    rebuilt,
)

# Longer than any array. It stands for an index that is invalid whatever the array.
IMPOSSIBLE_LENGTH = 2**62


class Reach(DataOp):
    """An Op that gives the least length that an array needs for a vector of indices.

    Attributes
    ----------
    from_the_end : bool
        Whether a negative index counts from the end. If not, no length is enough for it.
    """

    __props__ = ("from_the_end",)

    def __init__(self, from_the_end: bool) -> None:
        self.from_the_end = from_the_end

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [pt.lscalar()])

    def function(self) -> Callable:
        from_the_end = self.from_the_end

        def required_length(index: np.ndarray) -> np.ndarray:
            low, high = 0, -1
            for i in range(index.size):
                low, high = min(low, index[i]), max(high, index[i])
            is_huge = low < -IMPOSSIBLE_LENGTH or high > IMPOSSIBLE_LENGTH
            if (low < 0 and not from_the_end) or is_huge:
                return np.array(IMPOSSIBLE_LENGTH)
            return np.array(max(high + 1, -low))

        return required_length


def with_guarded_indices(
    outputs: Sequence[Variable], data: Collection[Variable], parameters: Mapping[Variable, Variable]
) -> list[Variable]:
    """Return the outputs in a graph that raises IndexError rather than read outside an array.

    `parameters` maps each parameter to an array of its shape that does not depend on its values.
    """
    guarded: dict[tuple, Variable] = {}

    def guard(lookup: Lookup) -> Variable:
        """Return the index, behind a check that it fits the indexed array."""
        index, lengths = lookup.index, [_from_shapes_alone(v, parameters) for v in lookup.lengths]
        if index.dtype == "bool":
            conditions = [pt.eq(index.shape[k], length) for k, length in enumerate(lengths)]
        else:
            required_length = Reach(from_the_end=not lookup.follows_data(data, parameters))
            conditions = [required_length(index.ravel().astype("int64")) <= lengths[0]]
        return check_and_raise(IndexError, OUT_OF_RANGE, index, *conditions)

    def rebuild_node(node: Apply, inputs: list[Variable]) -> list[Variable]:
        node = node if inputs == node.inputs else node.clone_with_new_inputs(inputs)
        if has_inner_lookups(node):
            return with_inner_graph(node.op, _guard_inner_graph).make_node(*inputs).outputs
        inputs, lookups = list(inputs), lookups_of(node)
        for position, lookup in lookups.items():
            lengths = [int(v.data) if isinstance(v, Constant) else v for v in lookup.lengths]
            key = (lookup.index, *lengths)
            if key not in guarded:
                guarded[key] = guard(lookup)
            inputs[position] = guarded[key]
        return node.clone_with_new_inputs(inputs).outputs if lookups else node.outputs

    return rebuilt(outputs, {}, rebuild_node)


def _from_shapes_alone(length: Variable, parameters: Mapping[Variable, Variable]) -> Variable:
    """Return a length with the parameters taken out of its graph, if their values cannot matter.

    The check on it is then made once per data set, not at every point.
    """
    # Any shape is computed from integers and masks.
    integer_inputs = [
        v for v in ancestors([length]) if not getattr(v, "dtype", "float").startswith("float")
    ]
    if not read_by_value(integer_inputs).isdisjoint(parameters):
        return length
    return graph_replace(length, dict(parameters), strict=False)


def _guard_inner_graph(inputs: list[Variable], outputs: list[Variable]) -> list[Variable]:
    """Guard the inner graph of a Scan or OpFromGraph, where any array may be a column of data."""
    return with_guarded_indices(outputs, [v for v in inputs if getattr(v, "ndim", 0)], {})
