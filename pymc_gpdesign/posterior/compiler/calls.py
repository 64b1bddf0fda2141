"""Lets compiled loops call a model's compiled functions by address.

A loop that knows them only as addresses compiles once for all models and is cached on disk.
numba's first-class functions would do the same, but take 0.3 ms, with the GIL, to pass in.
"""

from typing import Any

import numba
from numba.extending import intrinsic

from pymc_gpdesign.internals.of_numba import call_at_address

VECTOR = numba.float64[::1]
GENERATOR = numba.types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")

# The signatures of a kernel's functions. SAMPLE is that of an `evaluate` with random outputs.
PREPARE = VECTOR(VECTOR)
EVALUATE = VECTOR(VECTOR, VECTOR)
SAMPLE = numba.types.Tuple((VECTOR, GENERATOR))(VECTOR, VECTOR, GENERATOR)


@intrinsic
def call_prepare(typing_context: Any, address: Any, row: Any) -> Any:
    """Call the `prepare` at an address on a packed data set. Only compiled code can use this."""
    return call_at_address(PREPARE)


@intrinsic
def call_evaluate(typing_context: Any, address: Any, x: Any, prepared: Any) -> Any:
    """Call the `evaluate` at an address on the point `x`. Only compiled code can use this."""
    return call_at_address(EVALUATE)


@intrinsic
def call_sample(typing_context: Any, address: Any, x: Any, prepared: Any, rng: Any) -> Any:
    """Call a random `evaluate`, which returns a draw and the generator's new state."""
    return call_at_address(SAMPLE)
