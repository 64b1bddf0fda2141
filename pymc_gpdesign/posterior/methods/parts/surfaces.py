"""The density that a method climbs: the model's own, or its marginal where it has groups."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pytensor.graph import Variable

from pymc_gpdesign.posterior.compiler import (
    Derivatives,
    Kernel,
    compile_kernel,
    derivatives_of,
    verified,
    with_counted_rows,
)
from pymc_gpdesign.posterior.cox import with_two_arm_shortcut
from pymc_gpdesign.posterior.methods.parts.groups import candidate_groups, confirmed_groups
from pymc_gpdesign.posterior.methods.parts.marginal import (
    address_for,
    marginal_density,
    marginal_rows,
    prepare_marginal,
)
from pymc_gpdesign.posterior.model import Batch, Data, Layout, ModelGraph, Problem, announce_stage


@dataclass(frozen=True)
class Surface:
    """For some data sets of a batch. `read` marks the integrated effects in their target."""

    positions: np.ndarray
    prepare: int
    evaluate: int
    rows: np.ndarray
    starts: np.ndarray
    linear_target: bool
    read: np.ndarray

    @property
    def effects(self) -> int:
        return self.read.shape[1]


def _shortened(graph: ModelGraph) -> Variable:
    return with_counted_rows(with_two_arm_shortcut(graph.logp, graph), graph)


def targets_at(graph: ModelGraph, layout: Layout, points: np.ndarray, data: Data) -> np.ndarray:
    """Over (point, target)."""
    shapes = [value.type.shape for value in graph.values]
    kernel = graph.once(
        "targets", lambda: compile_kernel(graph, graph.values, shapes, graph.targets)
    )
    return kernel.sized(graph.values, layout.shapes).at(points, data)


def logp_values(problem: Problem, batch: Batch, layout: Layout) -> Kernel:
    """The log density and the target, without derivatives."""
    graph = problem.graph

    def build() -> Kernel:
        announce_stage("Compiling the model's log density")
        outputs = [_shortened(graph), graph.aimed]
        return compile_kernel(graph, graph.values, [v.type.shape for v in graph.values], outputs)

    kernel = graph.once("density", build).sized(graph.values, layout.shapes)
    return verified(kernel, graph, batch, layout, gradient=False)


def logp_derivatives(
    problem: Problem, batch: Batch, layout: Layout, *, hessian: bool
) -> Derivatives:
    graph = problem.graph
    derivatives = derivatives_of(
        graph,
        layout,
        "log density",
        lambda: _shortened(graph),
        graph.aimed,
        hessian=hessian,
    )
    verified(derivatives.kernel, graph, batch, layout, gradient=True)
    return derivatives


def surfaces(
    problem: Problem, batch: Batch, layout: Layout, starts: np.ndarray, *, most_kept: float
) -> Iterator[Surface]:
    """Effects that the target reads are integrated out only if there are more than `most_kept`."""
    derivatives = logp_derivatives(problem, batch, layout, hessian=False)
    kernel, linear = derivatives.kernel, derivatives.linear_target
    rows, left = kernel.rows(batch), np.arange(batch.size)
    for groups in candidate_groups(layout.shapes):
        independent, read = confirmed_groups(kernel, rows[left], layout.start, groups)
        found = independent & ~(read.any(axis=1) & (groups.size <= most_kept))
        if found.any():
            own, left = left[found], left[~found]
            shared = np.setdiff1d(np.arange(layout.size), groups)
            yield Surface(
                own,
                address_for(prepare_marginal),
                address_for(marginal_density),
                marginal_rows(
                    kernel, rows[own], starts[own], np.r_[shared, groups.ravel()], groups
                ),
                np.ascontiguousarray(starts[own][:, shared]),
                linear,
                read[found],
            )
    if left.size < batch.size:
        rows, starts = rows[left], starts[left]
    if left.size:
        yield Surface(
            left, kernel.prepare, kernel.evaluate, rows, starts, linear, np.empty((left.size, 0))
        )
