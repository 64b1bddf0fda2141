"""PyTensor's numba back end and its disk cache, and what differs between its versions."""

from collections.abc import Callable
from typing import Any

from pytensor.compile import SharedVariable
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src
from pytensor.link.numba.dispatch.basic import (
    numba_njit,
    register_funcify_and_cache_key,
    register_funcify_default_op_cache_key,
)
from pytensor.scalar.math import TriGamma, tri_gamma
from pytensor.tensor.subtensor import AdvancedSubtensor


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


def is_lookup(op: object) -> bool:
    # AdvancedSubtensor1 is not in every PyTensor that the package supports.
    return isinstance(op, AdvancedSubtensor) or type(op).__name__ == "AdvancedSubtensor1"
