"""Calling a model's compiled functions by address.

A loop that knows them only as addresses compiles once for all models and is cached on disk.
numba's first-class functions would do the same, but take 0.3 ms, with the GIL, to pass in.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic

ADDRESS = numba.int64
VECTOR = numba.float64[::1]
GENERATOR = numba.types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")

PREPARE = VECTOR(VECTOR)
EVALUATE = VECTOR(VECTOR, VECTOR)
SAMPLE = numba.types.Tuple((VECTOR, GENERATOR))(VECTOR, VECTOR, GENERATOR)


def address_of(function: Any) -> int:
    """Of a numba function with one signature. It is valid for as long as the function lives."""
    [result] = function.overloads.values()
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def _call(signature: Any) -> tuple[Any, Callable]:
    def codegen(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        convention, types = context.call_conv, (signature.return_type, signature.args)
        pointer = builder.inttoptr(arguments[0], convention.get_function_type(*types).as_pointer())
        status, result = convention.call_function(builder, pointer, *types, arguments[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return signature.return_type(ADDRESS, *signature.args), codegen


@intrinsic
def call_prepare(typing_context: Any, address: Any, row: Any) -> Any:
    return _call(PREPARE)


@intrinsic
def call_evaluate(typing_context: Any, address: Any, x: Any, prepared: Any) -> Any:
    return _call(EVALUATE)


@intrinsic
def call_sample(typing_context: Any, address: Any, x: Any, prepared: Any, rng: Any) -> Any:
    return _call(SAMPLE)


@intrinsic
def floats_at(typing_context: Any, address: Any) -> Any:
    pointer = numba.types.CPointer(numba.float64)

    def codegen(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(ADDRESS), codegen
