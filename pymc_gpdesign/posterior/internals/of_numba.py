"""numba's calling convention for a function at an address, and its events of compiling."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils, event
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
