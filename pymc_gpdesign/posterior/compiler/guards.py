"""Range checks on indices, which PyTensor's compiled loops leave out.

An index's reach depends on the data alone, so it is found once for each data set.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, Variable, graph_replace
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.posterior.compiler.numba_op import DataOp
from pymc_gpdesign.posterior.internals.of_pytensor import raising_unless, with_inner_graph
from pymc_gpdesign.posterior.model import (
    OUT_OF_RANGE,
    Lookup,
    has_inner_lookups,
    lookups_of,
    read_by_value,
    rebuilt,
)


class Reach(DataOp):
    """The least length that an array needs for these indices."""

    __props__ = ("from_the_end",)

    def __init__(self, from_the_end: bool) -> None:
        self.from_the_end = from_the_end

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [pt.lscalar()])

    def function(self) -> Callable:
        from_the_end = self.from_the_end

        def reach(index: np.ndarray) -> np.ndarray:
            low, high = 0, -1
            for i in range(index.size):
                low, high = min(low, index[i]), max(high, index[i])
            if (low < 0 and not from_the_end) or low < -(2**62) or high > 2**62:
                return np.array(2**62)
            return np.array(max(high + 1, -low))

        return reach


def with_guarded_indices(
    outputs: Sequence[Variable], data: Collection[Variable], parameters: Mapping[Variable, Variable]
) -> list[Variable]:
    """The same outputs, which raise IndexError rather than read outside an array.

    `parameters` has for each an array of its shape, which is known before its values are.
    """
    guarded: dict[tuple, Variable] = {}

    def guard(lookup: Lookup) -> Variable:
        index, lengths = lookup.index, [_known_early(v, parameters) for v in lookup.lengths]
        if index.dtype == "bool":
            fits = [pt.eq(index.shape[k], length) for k, length in enumerate(lengths)]
        else:
            reach = Reach(not lookup.follows_data(data, parameters))
            fits = [reach(index.ravel().astype("int64")) <= lengths[0]]
        return raising_unless(IndexError, OUT_OF_RANGE, index, *fits)

    def remake(node: Apply, inputs: list[Variable]) -> list[Variable]:
        node = node if inputs == node.inputs else node.clone_with_new_inputs(inputs)
        if has_inner_lookups(node):
            return with_inner_graph(node.op, _guarded_inside).make_node(*inputs).outputs
        inputs, lookups = list(inputs), lookups_of(node)
        for at, lookup in lookups.items():
            key = (
                lookup.index,
                *(int(v.data) if isinstance(v, Constant) else v for v in lookup.lengths),
            )
            if key not in guarded:
                guarded[key] = guard(lookup)
            inputs[at] = guarded[key]
        return node.clone_with_new_inputs(inputs).outputs if lookups else node.outputs

    return rebuilt(outputs, {}, remake)


def _known_early(length: Variable, parameters: Mapping[Variable, Variable]) -> Variable:
    """Without the parameters where their values cannot matter, so that it is checked only once."""
    # Any shape is computed from integers and masks.
    counts = [
        v for v in ancestors([length]) if not getattr(v, "dtype", "float").startswith("float")
    ]
    if not read_by_value(counts).isdisjoint(parameters):
        return length
    return graph_replace(length, dict(parameters), strict=False)


def _guarded_inside(inputs: list[Variable], outputs: list[Variable]) -> list[Variable]:
    """In a loop, any array may be a column of data."""
    return with_guarded_indices(outputs, [v for v in inputs if getattr(v, "ndim", 0)], {})
