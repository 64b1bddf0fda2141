"""The exact gradient and Hessian of an objective, and the target's gradient, as one kernel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph import Variable, clone_replace, rewrite_graph

from pymc_gpdesign.posterior.compiler.kernel import Kernel, compile_kernel
from pymc_gpdesign.posterior.model import Layout, ModelGraph, depends_on, split_flat

# Writing out each column of the Hessian shares their work, but compile time grows with each.
MOST_UNROLLED = 3


class UnsuitableMethodError(ValueError):
    """The method cannot give this model's posterior."""


@dataclass(frozen=True)
class Derivatives:
    """The kernel returns the objective, its gradient, the target, its gradient, the Hessian.

    With `by_column` it takes a point and then a direction, and ends with their product instead.
    """

    kernel: Kernel
    by_column: bool
    linear_target: bool


def compile_derivatives(graph: ModelGraph, layout: Layout, objective: Variable) -> Derivatives:
    if not graph.continuous:
        raise UnsuitableMethodError(
            "The model has discrete free variables, so it has no Hessian. Use method='mcmc'."
        )
    values = [
        pt.tensor(dtype=value.dtype, shape=shape)
        for value, shape in zip(graph.values, layout.shapes, strict=True)
    ]
    sized = dict(zip(graph.values, values, strict=True))
    objective, target = clone_replace([objective, graph.target], sized)
    by_column = layout.size > MOST_UNROLLED
    directions: list = [split_flat(unit, layout.shapes) for unit in np.eye(layout.size)]
    if by_column:
        directions = [[value.type() for value in values]]
    try:
        gradient = gradient_of(objective, values)
        target_gradient = gradient_of(target, values)
        columns = [gradient_of(_along(gradient, direction), values) for direction in directions]
    except (NullTypeGradError, NotImplementedError) as error:
        raise UnsuitableMethodError(
            f"PyTensor cannot differentiate the model twice ({error}). "
            "Use method='quadrature' or 'mcmc'."
        ) from error
    outputs = [objective, *gradient, target, *target_gradient]
    outputs += [block for column in columns for block in column]
    parameters = values + directions[0] if by_column else values
    shapes = layout.shapes * (2 if by_column else 1)
    slope = rewrite_graph(target_gradient, include=("ShapeOpt", "canonicalize"))
    return Derivatives(
        compile_kernel(graph, parameters, shapes, outputs), by_column, not depends_on(slope, values)
    )


def gradient_of(cost: Variable, variables: Sequence[Variable]) -> list[Variable]:
    return pt.grad(cost, list(variables), disconnected_inputs="ignore")


def _along(gradient: Sequence[Variable], direction: Sequence[Variable | np.ndarray]) -> Variable:
    terms = [
        (block * step).sum()
        for block, step in zip(gradient, direction, strict=True)
        if isinstance(step, Variable) or step.any()
    ]
    return sum(terms[1:], terms[0])
