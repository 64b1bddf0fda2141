"""A sum over subjects that is fast, and still adds its terms in one fixed order.

Without fastmath, LLVM adds one term at a time. Four partial sums can be added side by side.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, FunctionGraph, Variable
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.math import Sum

from pymc_gpdesign.posterior.compiler.numba_op import NumbaOp


class LaneSum(NumbaOp):
    """An Op that sums a vector as four partial sums, one for each lane of a vector register."""

    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [pt.dscalar()])

    def function(self) -> Any:
        return _sum_in_four_parts


def _sum_in_four_parts(terms: np.ndarray) -> np.ndarray:
    sum0 = sum1 = sum2 = sum3 = 0.0
    n_blocks = terms.size // 4
    for i in range(n_blocks):  # unsigned indices need no check for counting from the end
        sum0 += terms[np.uint64(4 * i)]
        sum1 += terms[np.uint64(4 * i + 1)]
        sum2 += terms[np.uint64(4 * i + 2)]
        sum3 += terms[np.uint64(4 * i + 3)]
    for i in range(4 * n_blocks, terms.size):
        sum0 += terms[i]
    return np.array((sum0 + sum1) + (sum2 + sum3))


@node_rewriter([Sum])
def unroll_sum(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    """Rewrite the sum of a float64 vector as a `LaneSum`."""
    [terms], [total] = node.inputs, node.outputs
    if (
        terms.broadcastable == (False,)
        and not total.ndim
        and terms.dtype == total.dtype == "float64"
    ):
        return [LaneSum()(terms)]
    return None
