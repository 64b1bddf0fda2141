"""Sums over subjects that are fast and still added in one fixed order.

Without fastmath, LLVM adds one term at a time.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, FunctionGraph, Variable
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.math import Sum

from pymc_gpdesign.posterior.compiler.numba_op import NumbaOp


class LaneSum(NumbaOp):
    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [pt.dscalar()])

    def function(self) -> Any:
        return _in_four_lanes


def _in_four_lanes(terms: np.ndarray) -> np.ndarray:
    a = b = c = d = 0.0
    whole = terms.size // 4
    for i in range(whole):  # unsigned indices need no check for counting from the end
        a += terms[np.uint64(4 * i)]
        b += terms[np.uint64(4 * i + 1)]
        c += terms[np.uint64(4 * i + 2)]
        d += terms[np.uint64(4 * i + 3)]
    for i in range(4 * whole, terms.size):
        a += terms[i]
    return np.array((a + b) + (c + d))


@node_rewriter([Sum])
def in_lanes(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    [terms], [total] = node.inputs, node.outputs
    if (
        terms.broadcastable == (False,)
        and not total.ndim
        and terms.dtype == total.dtype == "float64"
    ):
        return [LaneSum()(terms)]
    return None
