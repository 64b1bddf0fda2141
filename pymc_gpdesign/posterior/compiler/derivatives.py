"""Compiles the gradients of an objective and a target and, for few parameters, the Hessian."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph import Variable, clone_replace, rewrite_graph

from pymc_gpdesign.posterior.compiler.kernel import Kernel, compile_kernel
from pymc_gpdesign.posterior.model import (
    Layout,
    ModelGraph,
    Shapes,
    announce_stage,
    depends_on,
    split_flat,
)

# An exact Hessian makes the fastest refits, but compile time grows with each of its columns.
MAX_HESSIAN_SIZE = 3


class UnsuitableMethodError(ValueError):
    """An error that says that the chosen method cannot give this model's posterior."""


@dataclass(frozen=True)
class Derivatives:
    """A kernel for an objective, a target and their derivatives.

    Attributes
    ----------
    kernel : Kernel
        Its outputs are the objective, its gradient, the target, its gradient and any Hessian.
    has_hessian : bool
        Whether the outputs end with the objective's Hessian.
    linear_target : bool
        Whether the target is linear in the unconstrained parameters.
    """

    kernel: Kernel
    has_hessian: bool
    linear_target: bool


def derivatives_of(
    graph: ModelGraph,
    layout: Layout,
    name: str,
    objective: Variable,
    target: Variable,
    *,
    hessian: bool,
) -> Derivatives:
    """Return the derivatives of an objective and a target, which are compiled once.

    Even with `hessian`, there is a Hessian only for up to `MAX_HESSIAN_SIZE` parameters. Without
    one, a single kernel serves every layout. It raises UnsuitableMethodError if the model cannot be
    differentiated.
    """
    shapes = layout.shapes if hessian and layout.size <= MAX_HESSIAN_SIZE else None

    def build() -> Derivatives | str:
        # A failure is returned as its message, so that it is cached too.
        if not graph.continuous:
            return "The model has discrete free variables, so it has no Hessian. Use method='mcmc'."
        try:
            return _compile_derivatives(graph, shapes, objective, target, name)
        except (NullTypeGradError, NotImplementedError) as error:
            return (
                f"PyTensor cannot differentiate the model ({error}). "
                "Use method='quadrature' or 'mcmc'."
            )

    outcome = graph.once(("derivatives", objective, target, shapes), build)
    if isinstance(outcome, str):
        raise UnsuitableMethodError(outcome)
    return replace(outcome, kernel=outcome.kernel.sized(graph.values, layout.shapes))


def _compile_derivatives(
    graph: ModelGraph, shapes: Shapes | None, objective: Variable, target: Variable, name: str
) -> Derivatives:
    """Compile for fixed `shapes` with the Hessian or, if they are None, for any shapes without."""
    values = graph.values
    if shapes is not None:
        values = [
            pt.tensor(dtype=value.dtype, shape=shape)
            for value, shape in zip(values, shapes, strict=True)
        ]
        sized = dict(zip(graph.values, values, strict=True))
        objective, target = clone_replace([objective, target], sized)
    gradient, target_gradient = gradient_of(objective, values), gradient_of(target, values)
    outputs = [objective, *gradient, target, *target_gradient]
    if shapes is not None:
        for unit_vector in np.eye(sum(map(math.prod, shapes))):
            element = _gradient_element(gradient, split_flat(unit_vector, shapes))
            outputs += gradient_of(element, values)
    order = "first" if shapes is None else "first and second"
    announce_stage(f"Compiling the {order} derivatives of the model's {name}")
    simplified_gradient = rewrite_graph(target_gradient, include=("ShapeOpt", "canonicalize"))
    kernel = compile_kernel(graph, values, [value.type.shape for value in values], outputs)
    is_linear = not depends_on(simplified_gradient, values)
    return Derivatives(kernel, has_hessian=shapes is not None, linear_target=is_linear)


def gradient_of(cost: Variable, variables: Sequence[Variable]) -> list[Variable]:
    """Return the gradient for each variable, which is 0 if the cost does not depend on it."""
    return pt.grad(cost, list(variables), disconnected_inputs="ignore")


def is_differentiable(graph: ModelGraph) -> bool:
    """Return whether PyTensor can differentiate the log density in all the free variables."""
    try:
        return graph.continuous and bool(gradient_of(graph.logp, graph.values))
    except (NullTypeGradError, NotImplementedError):
        return False


def _gradient_element(gradient: Sequence[Variable], unit_vector: Sequence[np.ndarray]) -> Variable:
    """Return the element that a unit vector picks. Both have one block for each variable."""
    pairs = zip(gradient, unit_vector, strict=True)
    [term] = [(block * selector).sum() for block, selector in pairs if selector.any()]
    return term
