"""Special functions for compiled graphs, where PyTensor's own are slow.

The C library's exponential takes one value at a time, which keeps a whole loop over subjects from
using vector registers. The trigamma function, which is in the Hessian of every likelihood with a
gamma function, PyTensor would call through Python.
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
from pytensor.scalar.math import TriGamma
from pytensor.tensor.elemwise import Elemwise

# After the rewrites that recognize `exp`, and before loops are fused.
POSITION = 48.4
LOG_2_HIGH, LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
TAYLOR = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
ASYMPTOTIC_FROM = 10
BERNOULLI = (7 / 6, -691 / 2730, 5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6)  # B14 down to B2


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


class VectorExp(ps.Exp):
    function = staticmethod(vector_exp)


class CompiledTriGamma(TriGamma):
    function = staticmethod(trigamma)


REPLACEMENTS: dict[type, type] = {ps.Exp: VectorExp, TriGamma: CompiledTriGamma}


def _funcify(op: Any, **_: Any) -> tuple[Callable, str]:
    source = Path(__file__).read_bytes() + type(op).__name__.encode()
    return op.function, hashlib.sha256(source).hexdigest()


for _own in REPLACEMENTS.values():
    register_funcify_and_cache_key(_own)(_funcify)


@node_rewriter([Elemwise])
def _replaced(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    theirs, x = node.op.scalar_op, node.inputs[0]
    own = REPLACEMENTS.get(type(theirs))
    if own is None or x.dtype != "float64" or (own is VectorExp and all(x.broadcastable)):
        return None
    op: Any = object.__new__(own)
    op.__dict__.update(vars(theirs))  # PyTensor 2 and 3 construct theirs differently
    return [Elemwise(op)(x)]


def numba_mode() -> Mode:
    return get_mode("NUMBA").register((in2out(_replaced, name="gpdesign_special"), POSITION))
