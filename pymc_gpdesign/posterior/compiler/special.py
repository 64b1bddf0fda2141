"""Special functions for compiled graphs, where PyTensor's own are slow.

The C library's exponential takes one value at a time, where vector registers could take four.
The trigamma function, which is in the Hessian of every likelihood with a
gamma function, PyTensor would call through Python.
"""

import math
from collections.abc import Callable

import numba
import numpy as np
import pytensor
import pytensor.scalar as ps
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph import Apply, FunctionGraph, Variable
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor.elemwise import Elemwise

from pymc_gpdesign.common.jit import CODE_DIGEST
from pymc_gpdesign.posterior.compiler.numba_op import NumbaOp
from pymc_gpdesign.posterior.compiler.sums import in_lanes
from pymc_gpdesign.posterior.internals.of_pytensor import CompiledTriGamma, register_scalar_op

# After the rewrites that recognize `exp`, and before loops are fused.
POSITION = 48.4
LOG_2_HIGH, LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
TAYLOR = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
ASYMPTOTIC_FROM = 10
BERNOULLI = (7 / 6, -691 / 2730, 5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6)  # B14 down to B2


# Each product here feeds one sum, so fusing them leaves the compiler no choice of order.
@numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)
def vector_exp(x: float) -> float:
    """2^k exp(r), with r within half of log 2. It is exact but for the last two bits."""
    bounded = x if x > -750.0 else -750.0
    bounded = bounded if bounded < 710.0 else 710.0
    k = np.rint(bounded * (1 / math.log(2)))
    r = (bounded - k * LOG_2_HIGH) - k * LOG_2_LOW
    value = 0.0
    for i in range(len(TAYLOR)):
        value = value * r + TAYLOR[i]
    # In two factors, so that neither leaves the range of an exponent.
    whole = np.int64(np.int32(k))
    first, second = whole >> 1, whole - (whole >> 1)
    value *= np.int64((first + 1023) << 52).view(np.float64)
    value *= np.int64((second + 1023) << 52).view(np.float64)
    return value if x == x else x


@numba.njit(error_model="numpy")
def trigamma(x: float) -> float:
    if x <= 0 and x == np.floor(x):
        return np.inf
    y, total = (1.0 - x if x < 0 else float(x)), 0.0
    while y < ASYMPTOTIC_FROM:
        total += 1 / (y * y)
        y += 1
    series = 0.0
    for i in range(len(BERNOULLI)):
        series = (series + BERNOULLI[i]) / (y * y)
    total += (1 + 0.5 / y + series) / y
    return (np.pi / np.sin(np.pi * x)) ** 2 - total if x < 0 else total


class VectorExp(NumbaOp):
    """A loop of its own: fused with others, it would be vectorized only under fastmath."""

    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [inputs[0].type()])

    def function(self) -> Callable:
        return _each_exp


def _each_exp(x: np.ndarray) -> np.ndarray:
    values, out = np.ascontiguousarray(x), np.empty(x.size)
    for i in range(values.size):
        out[i] = vector_exp(values[i])
    return out


register_scalar_op(CompiledTriGamma, trigamma, f"trigamma_{CODE_DIGEST}")


@node_rewriter([Elemwise])
def _replaced(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    kind, x = type(node.op.scalar_op), node.inputs[0]
    if kind is ps.Exp and x.dtype == "float64" and x.broadcastable == (False,):
        return [VectorExp()(x)]
    if kind is ps.TriGamma and node.outputs[0].dtype == "float64":
        return [Elemwise(CompiledTriGamma())(x)]
    return None


def numba_mode() -> Mode:
    # PyTensor 3 adds terms in the loop that computes them, which is faster still.
    rewrites = [_replaced] + [in_lanes] * pytensor.__version__.startswith("2.")
    return get_mode("NUMBA").register((in2out(*rewrites, name="gpdesign_special"), POSITION))
