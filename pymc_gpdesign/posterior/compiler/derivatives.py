"""The gradients of an objective and of the target and, for a few parameters, the Hessian."""

import math
from collections.abc import Callable, Sequence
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
MOST_UNROLLED = 3


class UnsuitableMethodError(ValueError):
    """The method cannot give this model's posterior."""


@dataclass(frozen=True)
class Derivatives:
    """The kernel returns the objective, its gradient, the target, its gradient and any Hessian."""

    kernel: Kernel
    has_hessian: bool
    linear_target: bool


def derivatives_of(
    graph: ModelGraph,
    layout: Layout,
    name: str,
    objective: Callable[[], Variable],
    target: Variable,
    *,
    hessian: bool,
) -> Derivatives:
    """Compiled once under `name`. Without a Hessian, one kernel serves every layout."""
    shapes = layout.shapes if hessian and layout.size <= MOST_UNROLLED else None

    def build() -> Derivatives | str:
        if not graph.continuous:
            return "The model has discrete free variables, so it has no Hessian. Use method='mcmc'."
        try:
            return _compile(graph, shapes, objective(), target, name)
        except (NullTypeGradError, NotImplementedError) as error:
            return (
                f"PyTensor cannot differentiate the model ({error}). "
                "Use method='quadrature' or 'mcmc'."
            )

    found = graph.once(("derivatives", name, shapes), build)
    if isinstance(found, str):
        raise UnsuitableMethodError(found)
    return replace(found, kernel=found.kernel.sized(graph.values, layout.shapes))


def _compile(
    graph: ModelGraph, shapes: Shapes | None, objective: Variable, target: Variable, name: str
) -> Derivatives:
    values = graph.values
    if shapes is not None:
        values = [pt.tensor(dtype=v.dtype, shape=s) for v, s in zip(values, shapes, strict=True)]
        sized = dict(zip(graph.values, values, strict=True))
        objective, target = clone_replace([objective, target], sized)
    gradient, target_gradient = gradient_of(objective, values), gradient_of(target, values)
    outputs = [objective, *gradient, target, *target_gradient]
    if shapes is not None:
        for unit in np.eye(sum(map(math.prod, shapes))):
            outputs += gradient_of(_along(gradient, split_flat(unit, shapes)), values)
    announce_stage(f"Compiling the derivatives of the model's {name}")
    slope = rewrite_graph(target_gradient, include=("ShapeOpt", "canonicalize"))
    kernel = compile_kernel(graph, values, [value.type.shape for value in values], outputs)
    return Derivatives(kernel, shapes is not None, not depends_on(slope, values))


def gradient_of(cost: Variable, variables: Sequence[Variable]) -> list[Variable]:
    return pt.grad(cost, list(variables), disconnected_inputs="ignore")


def is_differentiable(graph: ModelGraph) -> bool:
    try:
        return graph.continuous and bool(gradient_of(graph.logp, graph.values))
    except (NullTypeGradError, NotImplementedError):
        return False


def _along(gradient: Sequence[Variable], direction: Sequence[np.ndarray]) -> Variable:
    pairs = zip(gradient, direction, strict=True)
    [term] = [(block * step).sum() for block, step in pairs if step.any()]
    return term
