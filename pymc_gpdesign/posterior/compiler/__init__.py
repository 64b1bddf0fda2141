"""Compiling a model's graphs into functions that numba's loops call by address."""

from pymc_gpdesign.posterior.compiler.calls import call_evaluate, call_prepare
from pymc_gpdesign.posterior.compiler.derivatives import (
    Derivatives,
    UnsuitableMethodError,
    compile_derivatives,
    gradient_of,
)
from pymc_gpdesign.posterior.compiler.forward import (
    draw_from_parameters,
    draw_from_posterior,
    natural_values,
)
from pymc_gpdesign.posterior.compiler.kernel import Kernel, compile_kernel
from pymc_gpdesign.posterior.compiler.numba_op import DataOp, NumbaOp
from pymc_gpdesign.posterior.compiler.packing import lazily_packed, repack

__all__ = [
    "DataOp",
    "Derivatives",
    "Kernel",
    "NumbaOp",
    "UnsuitableMethodError",
    "call_evaluate",
    "call_prepare",
    "compile_derivatives",
    "compile_kernel",
    "draw_from_parameters",
    "draw_from_posterior",
    "gradient_of",
    "lazily_packed",
    "natural_values",
    "repack",
]
