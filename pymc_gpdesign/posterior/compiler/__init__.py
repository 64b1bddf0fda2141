"""Compiles a model's graphs into functions that numba's loops call by address."""

from pymc_gpdesign.posterior.compiler.calls import EVALUATE, PREPARE, call_evaluate, call_prepare
from pymc_gpdesign.posterior.compiler.derivatives import (
    Derivatives,
    UnsuitableMethodError,
    derivatives_of,
    gradient_of,
    is_differentiable,
)
from pymc_gpdesign.posterior.compiler.distinct_rows import with_counted_members, with_counted_rows
from pymc_gpdesign.posterior.compiler.forward_sampling import (
    constrained_values,
    draw_from_parameters,
    draw_from_posterior,
)
from pymc_gpdesign.posterior.compiler.kernel import (
    Kernel,
    aim,
    compile_kernel,
    evaluate_points,
    prepared_row,
)
from pymc_gpdesign.posterior.compiler.numba_op import DataOp, NumbaOp
from pymc_gpdesign.posterior.compiler.packing import repack
from pymc_gpdesign.posterior.compiler.row_counts import count_rows
from pymc_gpdesign.posterior.compiler.row_tracing import ignores_order
from pymc_gpdesign.posterior.compiler.verification import check_against_pymc

__all__ = [
    "EVALUATE",
    "PREPARE",
    "DataOp",
    "Derivatives",
    "Kernel",
    "NumbaOp",
    "UnsuitableMethodError",
    "aim",
    "call_evaluate",
    "call_prepare",
    "check_against_pymc",
    "compile_kernel",
    "constrained_values",
    "count_rows",
    "derivatives_of",
    "draw_from_parameters",
    "draw_from_posterior",
    "evaluate_points",
    "gradient_of",
    "ignores_order",
    "is_differentiable",
    "prepared_row",
    "repack",
    "with_counted_members",
    "with_counted_rows",
]
