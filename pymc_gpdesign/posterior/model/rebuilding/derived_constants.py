"""The operation that finds a model's constants for a data set, by building the model again."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op, Variable

from pymc_gpdesign.posterior.model.graph_tools.compiler_messages import DERIVED_CONSTANTS
from pymc_gpdesign.posterior.model.problem.batch import Data

MAX_CACHED_BYTES = 2**26


class DerivedConstants(Op):
    """Constants that a user's function computes from the arrays or, if `of_shapes`, their shapes.

    As an operation on the data alone, it runs once for each data set and never during a fit.

    Attributes
    ----------
    values_for : callable
        Builds the model on a data set, and returns the value of each of its leaves.
    pilot : dict of ndarray
        The arrays, in the order of the inputs. They fill any shape that is asked for.
    types : dict of TensorType
        The type of each output, by the position of its leaf.
    inputs_read : list of list of int
        For each output, the inputs whose values it depends on. The function needs them all.
    """

    def __init__(
        self,
        values_for: Callable[[Data], list[np.ndarray]],
        pilot: Data,
        types: Mapping[int, pt.TensorType],
        inputs_read: list[list[int]],
        *,
        of_shapes: bool,
    ) -> None:
        self.values_for, self.pilot, self.types = values_for, pilot, types
        self.inputs_read, self.of_shapes = inputs_read, of_shapes
        self._cache: dict[tuple, list[np.ndarray]] = {}
        self._cached_bytes = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}, "_cached_bytes": 0}

    def __str__(self) -> str:
        return DERIVED_CONSTANTS

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [kind() for kind in self.types.values()])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k in read for read in self.inputs_read] for k in range(len(node.inputs))]

    def formula_text(self, node: Apply, text_of: Callable[[Variable], str]) -> str:
        """Return the operation as it is written in a report."""
        return f"computed_from({', '.join(map(text_of, node.inputs))})"

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list]) -> None:
        key = tuple((array.shape, array.tobytes()) for array in inputs)
        if (values := self._cache.get(key)) is None:
            values = self._computed(inputs)
            self._cached_bytes += sum(256 + array.nbytes for array in (*inputs, *values))
            if self._cached_bytes > MAX_CACHED_BYTES:
                self._cache, self._cached_bytes = {}, 0
            self._cache[key] = values
        for output, value in zip(outputs, values, strict=True):
            output[0] = value.copy()  # a later operation may overwrite it

    def _computed(self, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
        data = dict(zip(self.pilot, inputs, strict=True))
        if self.of_shapes:
            data = {name: np.resize(self.pilot[name], tuple(data[name])) for name in data}
        try:
            values = self.values_for(data)
        except ZeroDivisionError:
            # The sandwich tries the loss on a single row, where Python cannot divide by n - 1.
            has_floats = any(kind.dtype.startswith("float") for kind in self.types.values())
            if not has_floats or all(len(array) > 1 for array in data.values() if array.ndim):
                raise
            return [_undefined(kind) for kind in self.types.values()]
        return [_typed(values[k], kind) for k, kind in self.types.items()]


def _undefined(kind: pt.TensorType) -> np.ndarray:
    value = np.nan if kind.dtype.startswith("float") else 1
    return np.full([length or 1 for length in kind.shape], value, kind.dtype)


def _typed(value: np.ndarray, kind: pt.TensorType) -> np.ndarray:
    """Return the value in this type, which compiled code takes on trust."""
    typed = np.array(value, kind.dtype, order="C")
    lengths = zip(kind.shape, value.shape, strict=True)
    if any(fixed not in (None, length) for fixed, length in lengths) or (
        value.dtype.kind == "f" and typed.dtype.kind != "f" and (typed != value).any()
    ):
        raise ValueError(
            f"The model's function made {value.dtype} values of shape {value.shape}, where it made "
            f"{kind.dtype} values of shape {kind.shape} from `data`. Give `data` the same types "
            "and levels as the trials have."
        )
    return typed
