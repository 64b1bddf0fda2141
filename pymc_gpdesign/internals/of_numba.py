"""numba's calling convention for a function at an address, and its pipeline of compiling."""

import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import cgutils, event
from numba.core.codegen import CPUCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.targetconfig import ConfigStack
from numba.extending import intrinsic

ADDRESS = numba.int64


class _Listener(event.Listener):
    def __init__(self, start: Callable[[], None], end: Callable[[], None]) -> None:
        self._start, self._end = start, end

    def on_start(self, _: Any) -> None:
        self._start()

    def on_end(self, _: Any) -> None:
        self._end()


def around_each_compilation(start: Callable[[], None], end: Callable[[], None]) -> None:
    """Have numba call these before and after it compiles anything, or loads it from its cache."""
    event.register("numba:compiler_lock", _Listener(start, end))


@contextmanager
def optimizing_once() -> Iterator[None]:
    """Leave a function that only compiled code can call to be optimized as a part of its caller.

    numba would optimize it, and then again in every function above it, which is half of all the
    time that compiling takes. Its lock keeps other threads from compiling meanwhile.
    """

    def optimize_if_callable(library: Any) -> None:
        flags = ConfigStack.top_or_none()
        if not (flags and flags.no_cpython_wrapper and flags.no_cfunc_wrapper):
            optimize(library)
            return
        # Callers link to a copy, so the original needs no machine code either.
        library._finalized = True
        library._get_module_for_linking()
        library._finalized = False
        for function in library._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"

    with global_compiler_lock:
        optimize, was_collecting = CPUCodeLibrary._optimize_final_module, gc.isenabled()
        # Compiling makes millions of objects, and each full collection walks all of PyMC's too.
        gc.disable()
        CPUCodeLibrary._optimize_final_module = optimize_if_callable  # type: ignore[method-assign]
        try:
            yield
        finally:
            CPUCodeLibrary._optimize_final_module = optimize  # type: ignore[method-assign]
            if was_collecting:
                gc.enable()


class OptimizingOnce(Compiler):
    """The `pipeline_class` that optimizes a function and all that it calls in one go."""

    def compile_extra(self, function: Callable) -> Any:
        with optimizing_once():
            return super().compile_extra(function)


class Compiled:
    """A numba function in two forms: one that Python calls, and one that compiled code calls.

    The second needs no wrapper for Python, so `OptimizingOnce` leaves it to its callers. All else
    about this object, such as its `py_func`, is that of the first.
    """

    def __init__(self, for_python: Any, for_compiled_code: Any) -> None:
        self._for_python, self._numba_type_ = for_python, numba.typeof(for_compiled_code)
        self._kept_alive = for_compiled_code  # its type refers to it weakly
        functools.update_wrapper(self, for_python.py_func)

    def __call__(self, *arguments: Any) -> Any:
        return self._for_python(*arguments)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._for_python, name)

    def __reduce__(self) -> str:
        return self.__name__


def address_of(function: Any) -> int:
    """Return the address of a numba function that has one signature.

    It is valid for as long as the function lives.
    """
    [result] = function.overloads.values()
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def call_at_address(signature: Any) -> tuple[Any, Callable]:
    """Return the signature and code generator of an intrinsic that calls a function by address.

    The intrinsic takes the address, and then the arguments in `signature`. An exception in the
    called function passes on to the caller.
    """

    def codegen(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        convention, types = context.call_conv, (signature.return_type, signature.args)
        pointer_type = convention.get_function_type(*types).as_pointer()
        pointer = builder.inttoptr(arguments[0], pointer_type)
        status, result = convention.call_function(builder, pointer, *types, arguments[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return signature.return_type(ADDRESS, *signature.args), codegen


@intrinsic
def floats_at(typing_context: Any, address: Any) -> Any:
    """Return an integer address as a pointer to float64. Only compiled code can use this."""
    pointer = numba.types.CPointer(numba.float64)

    def codegen(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(ADDRESS), codegen
