"""The compiled log density that a method works on: the model's, or its marginal density.

The third order and importance sampling use the marginal density, with the random effects
integrated out, where the model has them. The other methods use the model's own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pytensor.graph import Variable

from pymc_gpdesign.posterior.compiler import (
    Derivatives,
    Kernel,
    check_against_pymc,
    compile_kernel,
    derivatives_of,
    with_counted_rows,
)
from pymc_gpdesign.posterior.cox import with_two_arm_shortcut
from pymc_gpdesign.posterior.methods.parts.hierarchical.groups import (
    candidate_groups,
    check_independence,
)
from pymc_gpdesign.posterior.methods.parts.hierarchical.marginal import (
    evaluate_marginal,
    kernel_address,
    marginal_rows,
    prepare_marginal,
)
from pymc_gpdesign.posterior.model import Batch, Data, Layout, ModelGraph, Problem, announce_stage

# A marginal density takes a few Newton steps in the effects, each with their curvature.
MARGINAL_COST = 8


@dataclass(frozen=True)
class LogDensity:
    """A log density with its gradient, for some of the data sets of a batch.

    Attributes
    ----------
    positions : ndarray of int
        The positions of those data sets in the batch.
    prepare, evaluate : int
        The addresses of the kernel's functions.
    rows : ndarray
        Each data set, packed for `prepare`.
    starts : ndarray
        Each data set's starting point, without the effects that are integrated out.
    linear_target : bool
        Whether the target is linear in the unconstrained parameters.
    effects_in_target : ndarray of bool
        Over (data set, integrated effect): whether the target depends on the effect.
    """

    positions: np.ndarray
    prepare: int
    evaluate: int
    rows: np.ndarray
    starts: np.ndarray
    linear_target: bool
    effects_in_target: np.ndarray

    @property
    def effect_count(self) -> int:
        """The number of effects that are integrated out, which is 0 for the model's density."""
        return self.effects_in_target.shape[1]

    @property
    def cost(self) -> int:
        """About how many evaluations of the model's gradient one of this density takes."""
        return MARGINAL_COST if self.effect_count else 1


def _logp_and_target(graph: ModelGraph, layout: Layout) -> list[Variable]:
    """Return the log density and the target, rewritten to cost less where their form allows."""
    logp = graph.once("logp for two arms", lambda: with_two_arm_shortcut(graph.logp, graph))
    return graph.once(
        ("counted logp", layout.continuous_data),
        lambda: with_counted_rows([logp, graph.contrast], graph, layout.continuous_data),
    )


def targets_at(graph: ModelGraph, layout: Layout, points: np.ndarray, data: Data) -> np.ndarray:
    """Return the targets' values at unconstrained points, over (point, target)."""
    shapes = [value.type.shape for value in graph.values]
    kernel = graph.once(
        "targets", lambda: compile_kernel(graph, graph.values, shapes, graph.targets)
    )
    return kernel.sized(graph.values, layout.shapes).at(points, data)


def logp_kernel(problem: Problem, batch: Batch, layout: Layout) -> Kernel:
    """Return the kernel that gives the log density and the target, without derivatives."""
    graph = problem.graph
    outputs = _logp_and_target(graph, layout)

    def build() -> Kernel:
        announce_stage("Compiling the model's log density")
        shapes = [value.type.shape for value in graph.values]
        return compile_kernel(graph, graph.values, shapes, outputs)

    kernel = graph.once(("density", *outputs), build).sized(graph.values, layout.shapes)
    return check_against_pymc(kernel, graph, batch, layout, gradient=False)


def logp_derivatives(
    problem: Problem, batch: Batch, layout: Layout, *, hessian: bool
) -> Derivatives:
    """Return the kernel that gives the log density and the target, with their derivatives."""
    graph = problem.graph
    logp, target = _logp_and_target(graph, layout)
    derivatives = derivatives_of(graph, layout, "log density", logp, target, hessian=hessian)
    check_against_pymc(derivatives.kernel, graph, batch, layout, gradient=True)
    return derivatives


def densities_for_batch(
    problem: Problem, batch: Batch, layout: Layout, starts: np.ndarray, *, max_kept_effects: float
) -> Iterator[LogDensity]:
    """Yield log densities that together cover each data set of the batch once.

    A data set gets the marginal density for the largest set of effects whose groups are independent
    on it, and the model's density if there is none. A set that the target depends on is integrated
    out only if it has more than `max_kept_effects` effects.
    """
    derivatives = logp_derivatives(problem, batch, layout, hessian=False)
    kernel, linear_target = derivatives.kernel, derivatives.linear_target
    rows, remaining = kernel.rows(batch), np.arange(batch.size)
    for groups in candidate_groups(layout.shapes):
        independent, in_target = check_independence(kernel, rows[remaining], layout.start, groups)
        kept = in_target.any(axis=1) & (groups.size <= max_kept_effects)
        integrated = independent & ~kept
        if integrated.any():
            positions, remaining = remaining[integrated], remaining[~integrated]
            shared = np.setdiff1d(np.arange(layout.size), groups)
            order = np.r_[shared, groups.ravel()]
            yield LogDensity(
                positions,
                kernel_address(prepare_marginal),
                kernel_address(evaluate_marginal),
                marginal_rows(kernel, rows[positions], starts[positions], order, groups),
                np.ascontiguousarray(starts[positions][:, shared]),
                linear_target,
                in_target[integrated],
            )
    if remaining.size < batch.size:
        rows, starts = rows[remaining], starts[remaining]
    if remaining.size:
        no_effects = np.empty((remaining.size, 0))
        yield LogDensity(
            remaining, kernel.prepare, kernel.evaluate, rows, starts, linear_target, no_effects
        )
