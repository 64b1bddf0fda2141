"""Base classes for PyTensor Ops that are written as numba functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.graph import Apply, Op, Variable

from pymc_gpdesign.common.jit import CODE_DIGEST
from pymc_gpdesign.internals.of_pytensor import register_op


class NumbaOp(Op):
    """An Op whose Python and numba implementations are the same function."""

    def function(self) -> Callable:
        """Return the uncompiled function from the Op's inputs to its outputs."""
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list) -> None:
        with np.errstate(all="ignore"):  # as in compiled code, where a hash may wrap around
            results = self.function()(*(np.ascontiguousarray(value) for value in inputs))
        if len(outputs) == 1:
            results = [results]
        for output, result in zip(outputs, results, strict=True):
            output[0] = result

    def L_op(self, *arguments: Any) -> list[Variable]:  # PyTensor 2's name for pullback
        return self.pullback(*arguments)

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list[Variable]:
        """Return the gradient for each input, given the gradients for the outputs."""
        raise NotImplementedError(f"{type(self).__name__} has no derivative.")


class DataOp(NumbaOp):
    """A NumbaOp that works on the data alone, so that no derivative passes through it."""

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] * len(node.outputs)] * len(node.inputs)


# PyTensor keeps compiled graphs on disk, so its key must change whenever this code does.
register_op(NumbaOp, lambda op: (op.function(), int(CODE_DIGEST, 16)))
