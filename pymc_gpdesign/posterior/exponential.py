"""An exponential that LLVM can vectorize.

The C library's takes one value at a time, and so keeps a whole loop over subjects from using
vector registers. This one agrees with it to the last two bits.
"""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.scalar as ps
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph import Apply, FunctionGraph, Variable
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor.elemwise import Elemwise

# After the rewrites that recognize `exp`, and before loops are fused.
POSITION = 48.4
LOG_2_HIGH, LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
TAYLOR = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)
def vector_exp(x: float) -> float:
    """2^k exp(r), with r within half of log 2."""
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


class VectorExp(ps.Exp):
    def __init__(self) -> None:
        self.__dict__.update(vars(ps.exp))  # PyTensor 2 and 3 construct their own differently


@register_funcify_and_cache_key(VectorExp)
def _funcify(op: VectorExp, **_: Any) -> tuple[Callable, str]:
    return vector_exp, hashlib.sha256(Path(__file__).read_bytes()).hexdigest()


@node_rewriter([Elemwise])
def _vectorized(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    x = node.inputs[0]
    if type(node.op.scalar_op) is ps.Exp and x.dtype == "float64" and not all(x.broadcastable):
        return [Elemwise(VectorExp())(x)]
    return None


def numba_mode() -> Mode:
    return get_mode("NUMBA").register((in2out(_vectorized, name="vector_exp"), POSITION))
