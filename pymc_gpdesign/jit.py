"""The numba settings that every compiled loop shares."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numba

# PyTensor's rewriting and numba's compiler both keep global state.
COMPILE_LOCK = threading.RLock()

compiled = numba.njit(cache=True, nogil=True, error_model="numpy")


def compiled_for(*argument_types: Any) -> Callable[[Callable], Callable]:
    """Compile on first use, for these types alone.

    A loop that takes a model's functions by their signature, and not by their identity, is
    compiled once for all models and can be cached on disk.
    """

    def decorate(function: Callable) -> Callable:
        @functools.cache
        def dispatcher() -> Callable:
            with COMPILE_LOCK:
                jit = numba.njit(argument_types, cache=True, nogil=True, error_model="numpy")
                return jit(function)

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            return dispatcher()(*arguments)

        return call

    return decorate
