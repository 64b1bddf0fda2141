"""PyTensor operations that are written as numba functions."""

import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key


class NumbaOp(Op):
    """An Op whose Python and numba implementations are the same function."""

    def function(self) -> Callable:
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list) -> None:
        results = self.function()(*(np.ascontiguousarray(value) for value in inputs))
        for output, result in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            output[0] = result

    def L_op(self, *arguments: Any) -> list[Variable]:  # PyTensor 2's name for pullback
        return self.pullback(*arguments)

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list[Variable]:
        raise NotImplementedError(f"{type(self).__name__} has no derivative.")


class DataOp(NumbaOp):
    """Work on the data alone, through which no derivative passes."""

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] * len(node.outputs)] * len(node.inputs)


@register_funcify_default_op_cache_key(NumbaOp)
def _funcify(op: NumbaOp, **_: Any) -> tuple[Callable, int]:
    # PyTensor keeps compiled graphs on disk, so its key must change whenever this code does.
    names = ("cox.py", "ranking.py", "risk_sets.py", "special.py", "sums.py", "two_arms.py")
    source = b"".join(Path(__file__).with_name(name).read_bytes() for name in names)
    return numba_njit(op.function(), error_model="numpy"), zlib.crc32(source)
