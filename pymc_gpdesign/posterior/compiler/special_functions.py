"""Faster special functions for compiled graphs, and the PyTensor mode that uses them.

The C library's exponential takes one value at a time, where vector registers could take four.
PyTensor would call the trigamma function through Python, and it is in the Hessian of every
likelihood with a gamma function.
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
from pymc_gpdesign.internals.of_pytensor import CompiledTriGamma, register_scalar_op
from pymc_gpdesign.posterior.compiler.numba_op import NumbaOp
from pymc_gpdesign.posterior.compiler.unrolled_sum import unroll_sum

# After the rewrites that recognize `exp`, and before loops are fused.
REWRITE_POSITION = 48.4
# log 2 in two parts. The first ends in zero bits, so that its product with k is exact.
LOG_2_HIGH, LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Of the exponential's Taylor series, from the highest power down.
EXP_COEFFICIENTS = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
TRIGAMMA_SERIES_FROM = 10
BERNOULLI = (7 / 6, -691 / 2730, 5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6)  # B14 down to B2


# Each product here feeds one sum, so fusing them leaves the compiler no choice of order.
@numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)
def vectorizable_exp(x: float) -> float:
    """Return exp(x), exact but for the last two bits, in code that the compiler can vectorize.

    It computes 2^k exp(r), where x = k log 2 + r and r is at most half of log 2 in size.
    """
    clipped = x if x > -750.0 else -750.0
    clipped = clipped if clipped < 710.0 else 710.0
    k = np.rint(clipped * (1 / math.log(2)))
    r = (clipped - k * LOG_2_HIGH) - k * LOG_2_LOW
    value = 0.0
    for i in range(len(EXP_COEFFICIENTS)):
        value = value * r + EXP_COEFFICIENTS[i]
    # 2^k is built from its bits, in two factors so that neither leaves an exponent's range.
    exponent = np.int64(np.int32(k))
    first_half, second_half = exponent >> 1, exponent - (exponent >> 1)
    value *= np.int64((first_half + 1023) << 52).view(np.float64)
    value *= np.int64((second_half + 1023) << 52).view(np.float64)
    return value if x == x else x  # NaN stays NaN


@numba.njit(error_model="numpy")
def trigamma(x: float) -> float:
    """Return the second derivative of log gamma.

    A negative argument is reflected. The recurrence then raises the argument until the asymptotic
    series is accurate. The formulas are in section 6.4 of Abramowitz and Stegun (1964), Handbook of
    Mathematical Functions.
    """
    if x <= 0 and x == np.floor(x):
        return np.inf
    y = 1.0 - x if x < 0 else float(x)
    total = 0.0
    while y < TRIGAMMA_SERIES_FROM:
        total += 1 / (y * y)
        y += 1
    series = 0.0
    for i in range(len(BERNOULLI)):
        series = (series + BERNOULLI[i]) / (y * y)
    total += (1 + 0.5 / y + series) / y
    return (np.pi / np.sin(np.pi * x)) ** 2 - total if x < 0 else total


class VectorExp(NumbaOp):
    """An Op for the exponential of a vector, in a separate loop.

    It replaces `exp` after differentiation, and so needs no gradient. Fused with other operations,
    the loop would be vectorized only under fastmath.
    """

    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [inputs[0].type()])

    def function(self) -> Callable:
        return _exp_of_vector


def _exp_of_vector(x: np.ndarray) -> np.ndarray:
    values, out = np.ascontiguousarray(x), np.empty(x.size)
    for i in range(values.size):
        out[i] = vectorizable_exp(values[i])
    return out


register_scalar_op(CompiledTriGamma, trigamma, f"trigamma_{CODE_DIGEST}")


@node_rewriter([Elemwise])
def _replace_special_functions(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    """Rewrite the exponential of a vector, and the trigamma function, to this module's versions."""
    scalar_op_type, x = type(node.op.scalar_op), node.inputs[0]
    if scalar_op_type is ps.Exp and x.dtype == "float64" and x.broadcastable == (False,):
        return [VectorExp()(x)]
    if scalar_op_type is ps.TriGamma and node.outputs[0].dtype == "float64":
        return [Elemwise(CompiledTriGamma())(x)]
    return None


def numba_mode() -> Mode:
    """Return PyTensor's numba mode with the package's rewrites added."""
    rewrites = [_replace_special_functions]
    # PyTensor 3 adds terms in the loop that computes them, which is faster still.
    if pytensor.__version__.startswith("2."):
        rewrites.append(unroll_sum)
    rewriter = in2out(*rewrites, name="gpdesign_special")
    return get_mode("NUMBA").register((rewriter, REWRITE_POSITION))
