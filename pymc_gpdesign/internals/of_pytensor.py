"""PyTensor's numba back end and its disk cache, and what differs between its versions."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from pytensor.compile import SharedVariable
from pytensor.graph import Apply, Constant, FunctionGraph, Op, Variable
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src
from pytensor.link.numba.dispatch.basic import (
    numba_njit,
    register_funcify_and_cache_key,
    register_funcify_default_op_cache_key,
)
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar.math import TriGamma, tri_gamma
from pytensor.tensor import TensorType
from pytensor.tensor.exceptions import ShapeError
from pytensor.tensor.subtensor import indices_from_subtensor
from pytensor.tensor.type_other import NoneTypeT, SliceType


def jitted_graph(function: Any) -> Any:
    """Return the numba function inside a PyTensor function."""
    return function.vm.jit_fn


def disk_cache_key(jitted: Any) -> str | None:
    """Return a jitted graph's key in the disk cache, or None if the cache cannot hold it."""
    return CACHED_SRC_FUNCTIONS.get(jitted.py_func)


def function_from_source(source: str, name: str, namespace: dict, key: str | None) -> Callable:
    """Return the function `name` that `source` defines. With a key, numba can cache it on disk."""
    return compile_numba_function_src(source, name, namespace, cache_key=key)


def register_op(op_type: type, code_of: Callable[[Any], tuple[Callable, int]]) -> None:
    """Tell PyTensor's numba back end how to compile a class of Ops.

    `code_of(op)` returns a function for numba, and a number that changes whenever that code does.
    """

    @register_funcify_default_op_cache_key(op_type)
    def funcify(op: Any, **_: Any) -> tuple[Callable, int]:
        function, version = code_of(op)
        return numba_njit(function, error_model="numpy"), version


def register_scalar_op(op_type: type, jitted: Callable, key: str) -> None:
    """Give PyTensor's numba back end the function for a class of scalar Ops, and its cache key."""
    register_funcify_and_cache_key(op_type)(lambda op, **_: (jitted, key))


class CompiledTriGamma(TriGamma):
    """The trigamma function as a separate class, for which numba code can be registered."""

    def __init__(self) -> None:
        self.__dict__.update(vars(tri_gamma))  # PyTensor 2 and 3 construct theirs differently


def storage_id(shared: SharedVariable) -> int:
    """Return a number that is the same for a shared variable and all its clones."""
    return id(shared.container)


def indices_of(node: Apply) -> Sequence[Any]:
    """Return the entries between the brackets of a subtensor: slices, scalars and arrays."""
    entries = node.inputs[_first_index_input(node) :]
    if hasattr(node.op, "idx_list") and not type(node.op).__name__.endswith("1"):
        return indices_from_subtensor(entries, node.op.idx_list)
    return entries


def array_indices(node: Apply) -> list[tuple[int, int]]:
    """Return each index array's position in the node's inputs, and the first axis that it spans."""
    # By name, as the classes that end in 1 are not in every PyTensor that the package supports.
    op_name = type(node.op).__name__.removesuffix("1")
    if op_name not in ("AdvancedSubtensor", "AdvancedIncSubtensor"):
        return []
    pairs, axis, search_from = [], 0, _first_index_input(node)
    for entry in indices_of(node):
        entry_type = getattr(entry, "type", None)
        if isinstance(entry_type, TensorType):
            position = node.inputs.index(entry, search_from)
            pairs.append((position, axis))
            search_from = position + 1
            axis += entry.ndim if entry.dtype == "bool" else 1
        elif not isinstance(entry_type, NoneTypeT):  # None adds an axis, and spans none
            axis += 1
    return pairs


def adjacent_indices(node: Apply) -> dict[int, int]:
    """Return the axis that each index spans, by its position, in a lookup such as `a[:, i, j]`.

    It is empty unless the node reads an array at integers, with slices only before or after them.
    """
    pairs = array_indices(node)
    if not pairs or _first_index_input(node) > 1:
        return {}
    entries = indices_of(node)
    slices = [e for e in entries if isinstance(e, slice) or isinstance(e.type, SliceType)]
    is_plain = len(pairs) + len(slices) == len(entries)
    is_adjacent = pairs[-1][1] - pairs[0][1] == len(pairs) - 1
    has_mask = any(node.inputs[position].dtype == "bool" for position, _ in pairs)
    return dict(pairs) if is_plain and is_adjacent and not has_mask else {}


def joined_axis(node: Apply) -> tuple[int | None, range]:
    """Return a Join's axis, or None if it varies, and the positions of the arrays that it joins."""
    if hasattr(node.op, "axis"):
        return node.op.axis, range(len(node.inputs))
    axis = node.inputs[0]  # PyTensor 2
    return int(axis.data) if isinstance(axis, Constant) else None, range(1, len(node.inputs))


def _first_index_input(node: Apply) -> int:
    """Return where a subtensor's indices start: after the array, and after any increment."""
    return 2 if "Inc" in type(node.op).__name__ else 1


def inferred_shapes(node: Apply, shapes: Sequence[tuple | None]) -> Sequence[Any]:
    """Return the shapes of a node's outputs from those of its inputs, or none if it cannot tell."""
    if builds_its_inner_graph(node):  # whose fixed lengths would stand in for those given
        unsized = [
            v.type.clone(shape=[k if k == 1 else None for k in v.type.shape])() for v in node.inputs
        ]
        node = on_new_inputs(node, unsized)[0].owner
    infer = getattr(node.op, "infer_shape", None)
    if infer is None or type(node.op).__name__ == "Scan":
        return []
    takes_graph = len(inspect.signature(infer).parameters) == 3  # as in PyTensor 2
    try:
        return infer(*[None] * takes_graph, node, shapes)
    except (ShapeError, NotImplementedError):
        return []


def join_axis(node: Apply) -> int | None:
    """Return the axis along which a Join concatenates, unless that is not a constant."""
    axis = node.op.axis if hasattr(node.op, "axis") else getattr(node.inputs[0], "data", None)
    return None if axis is None else int(axis)


def einsum_subscripts(node: Apply) -> str | None:
    """Return the subscripts of an einsum that names every axis, as "ij,jk->ki" does."""
    subscripts = getattr(node.op, "subscripts", "").replace(" ", "")
    return subscripts if "->" in subscripts and "." not in subscripts else None


def builds_its_inner_graph(node: Apply) -> bool:
    """Return whether an Op makes its inner graph for its inputs' types, as softmax does."""
    return hasattr(node.op, "build_inner_graph")  # from PyTensor 3


def on_new_inputs(node: Apply, inputs: Sequence[Variable]) -> list[Variable]:
    """Return the outputs of a copy of the node, on inputs that may have other lengths."""
    if builds_its_inner_graph(node):  # a clone would insist on the old lengths
        return node.op(*inputs, return_list=True)
    return node.clone_with_new_inputs(inputs, strict=False).outputs


def check_and_raise(error: type, message: str, value: Variable, *conditions: Variable) -> Variable:
    """Return `value` in a graph that raises `error(message)` unless all the conditions hold."""
    return CheckAndRaise(error, message)(value, *conditions)


def with_inner_graph(op: Any, change: Callable[[list[Variable], list[Variable]], list]) -> Op:
    """Return a copy of a Scan or OpFromGraph whose inner outputs are `change(inputs, outputs)`."""
    if hasattr(op, "clone_with_inner_graph"):
        inner = op.fgraph.unfreeze() if hasattr(op.fgraph, "unfreeze") else op.fgraph
        outputs = change(inner.inputs, inner.outputs)
        return op.clone_with_inner_graph(FunctionGraph(inner.inputs, outputs))
    op = op.clone()  # PyTensor 2
    op.fgraph = FunctionGraph(op.inner_inputs, change(op.inner_inputs, op.inner_outputs))
    return op
