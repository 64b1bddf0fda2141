"""PyTensor's numba back end and its disk cache, and what differs between its versions."""

from collections.abc import Callable, Sequence
from typing import Any

from pytensor.compile import SharedVariable
from pytensor.graph import Apply, FunctionGraph, Op, Variable
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src
from pytensor.link.numba.dispatch.basic import (
    numba_njit,
    register_funcify_and_cache_key,
    register_funcify_default_op_cache_key,
)
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar.math import TriGamma, tri_gamma
from pytensor.tensor import TensorType
from pytensor.tensor.subtensor import indices_from_subtensor
from pytensor.tensor.type_other import NoneTypeT


def jitted_graph(function: Any) -> Any:
    """The numba function inside a PyTensor function."""
    return function.vm.jit_fn


def disk_key(jitted: Any) -> str | None:
    """The key under which the disk cache holds a jitted graph, if it can hold it."""
    return CACHED_SRC_FUNCTIONS.get(jitted.py_func)


def function_from_source(source: str, name: str, namespace: dict, key: str | None) -> Callable:
    return compile_numba_function_src(source, name, namespace, cache_key=key)


def register_op(kind: type, code_of: Callable[[Any], tuple[Callable, int]]) -> None:
    """`code_of(op)` gives a function for numba, and a number that changes when that code does."""

    @register_funcify_default_op_cache_key(kind)
    def funcify(op: Any, **_: Any) -> tuple[Callable, int]:
        function, version = code_of(op)
        return numba_njit(function, error_model="numpy"), version


def register_scalar_op(kind: type, jitted: Callable, key: str) -> None:
    register_funcify_and_cache_key(kind)(lambda op, **_: (jitted, key))


class CompiledTriGamma(TriGamma):
    def __init__(self) -> None:
        self.__dict__.update(vars(tri_gamma))  # PyTensor 2 and 3 construct theirs differently


def storage_of(shared: SharedVariable) -> int:
    """The same for a shared variable and its clones."""
    return id(shared.container)


def indices_of(node: Apply) -> Sequence[Any]:
    """What stands between the brackets of a subtensor."""
    entries = node.inputs[1 + ("Inc" in type(node.op).__name__) :]
    if hasattr(node.op, "idx_list") and not type(node.op).__name__.endswith("1"):
        return indices_from_subtensor(entries, node.op.idx_list)
    return entries


def array_indices(node: Apply) -> list[tuple[int, int]]:
    """Which inputs are arrays that index the first, each with the first axis that it spans."""
    # By name, as the kinds that end in 1 are not in every PyTensor that the package supports.
    kind = type(node.op).__name__.removesuffix("1")
    if kind not in ("AdvancedSubtensor", "AdvancedIncSubtensor"):
        return []
    at = 1 + ("Inc" in kind)
    found, axis = [], 0
    for entry in indices_of(node):
        if isinstance(getattr(entry, "type", None), TensorType):
            at = node.inputs.index(entry, at) + 1
            found.append((at - 1, axis))
            axis += entry.ndim if entry.dtype == "bool" else 1
        else:
            axis += not isinstance(getattr(entry, "type", None), NoneTypeT)
    return found


def raising_unless(error: type, message: str, value: Variable, *conditions: Variable) -> Variable:
    return CheckAndRaise(error, message)(value, *conditions)


def with_inner_graph(op: Any, change: Callable[[list[Variable], list[Variable]], list]) -> Op:
    """A Scan or OpFromGraph whose inner outputs are `change(inputs, outputs)`."""
    if hasattr(op, "clone_with_inner_graph"):
        own = op.fgraph.unfreeze() if hasattr(op.fgraph, "unfreeze") else op.fgraph
        return op.clone_with_inner_graph(FunctionGraph(own.inputs, change(own.inputs, own.outputs)))
    op = op.clone()  # PyTensor 2
    op.fgraph = FunctionGraph(op.inner_inputs, change(op.inner_inputs, op.inner_outputs))
    return op
