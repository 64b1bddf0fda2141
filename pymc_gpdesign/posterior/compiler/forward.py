"""Run the model forwards: outcomes from its likelihoods, and named values from flat points."""

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Variable, graph_replace
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.compiler.kernel import Kernel, compile_kernel
from pymc_gpdesign.posterior.internals.of_pymc import generator_updates
from pymc_gpdesign.posterior.model import (
    Batch,
    Data,
    ModelGraph,
    Problem,
    Shapes,
    check_generates,
    explaining_errors,
    join_flat,
    likelihoods,
    split_flat,
    typed_inputs,
    typed_values,
)


def natural_values(problem: Problem, data: Data, points: np.ndarray) -> Data:
    """The free variables on their own scales, and the scalar Deterministics, at each point."""
    graph, layout = problem.graph, problem.layout(data)
    variables = graph.model.free_RVs + [v for v in graph.model.deterministics if not v.ndim]

    def build() -> tuple[Kernel, Shapes]:
        outputs = graph.on_values(variables)
        start = typed_values(graph, layout.start, layout.shapes)
        example = graph.interpreted(outputs, graph.values)(*start, *typed_inputs(graph, resolved))
        kernel = compile_kernel(graph, graph.values, layout.shapes, outputs)
        return kernel, tuple(np.shape(value) for value in example)

    resolved = problem.resolve(Batch.of(data))[0]
    kernel, shapes = graph.once(("natural", layout.shapes), build)
    values = split_flat(kernel.at(points, resolved), shapes)
    return {v.name: value.astype(v.dtype) for v, value in zip(variables, values, strict=True)}


def draw_from_posterior(
    problem: Problem,
    batch: Batch,
    names: Sequence[str],
    points: np.ndarray,
    enrolled: int,
    rng: np.random.Generator,
) -> Data:
    """New values of these observed data, for all rows, at one unconstrained point per data set.

    Modelled covariates of the first `enrolled` rows enter later likelihoods as they were seen.
    """
    graph, layout = problem.graph, problem.layout(batch[0])

    def build() -> Kernel:
        free = graph.model.free_RVs
        given = dict(zip(free, graph.model.replace_rvs_by_values(free), strict=True))
        count = pt.lscalar()
        return _sampler(graph, names, given, [*graph.values, count], (*layout.shapes, ()), count)

    kernel = graph.once(("predict", tuple(names), layout.shapes), build)
    points = np.column_stack([points, np.full(len(points), enrolled)])
    return _draw(problem, kernel, batch, names, points, rng)


def draw_from_parameters(
    problem: Problem, data: Data, names: Sequence[str], parameters: Data, rng: np.random.Generator
) -> Data:
    """One draw of these observed data. Free variables not in `parameters` follow their priors."""
    graph = problem.graph
    shapes = tuple(value.shape for value in parameters.values())

    def build() -> Kernel:
        given = {graph.model[name]: graph.model[name].type() for name in parameters}
        return _sampler(graph, names, given, list(given.values()), shapes, 0)

    kernel = graph.once(("generate", tuple(names), tuple(parameters), shapes), build)
    point = join_flat([np.empty(0), *parameters.values()])[None]
    drawn = _draw(problem, kernel, Batch.of(data), names, point, rng)
    return {name: values[0].astype(graph.inputs[name].dtype) for name, values in drawn.items()}


def _draw(
    problem: Problem,
    kernel: Kernel,
    batch: Batch,
    names: Sequence[str],
    points: np.ndarray,
    rng: np.random.Generator,
) -> Data:
    shapes = tuple(batch.columns[name].shape[1:] for name in names)
    own_rng = np.random.default_rng(rng.integers(2**63))
    with explaining_errors(problem, batch):
        flat = kernel.sample(points, problem.resolve(batch), own_rng)
    if flat.shape[1] != sum(np.prod(shape) for shape in shapes):
        raise ValueError(
            f"The likelihood of {listed(names)} does not follow the size of its data. "
            "Give it shape=y.shape, where y is the observed pm.Data."
        )
    return dict(zip(names, split_flat(flat, shapes), strict=True))


def _sampler(
    graph: ModelGraph,
    names: Sequence[str],
    given: Mapping[Variable, Variable],
    parameters: Sequence[Variable],
    shapes: Shapes,
    enrolled: Variable | int,
) -> Kernel:
    observed = likelihoods(graph)
    check_generates(graph, names)
    fixed = {
        rv: graph.model.rvs_to_values[rv] for name, rv in observed.items() if name not in names
    }
    draws = graph_replace([observed[name] for name in names], {**given, **fixed}, strict=False)
    for i, name in enumerate(names[:-1]):
        data = graph.shared[name]
        is_new = pt.shape_padright(pt.arange(data.shape[0]) >= enrolled, data.ndim - 1)
        seen = pt.where(is_new, draws[i], data)
        swaps = {draws[i]: seen.astype(draws[i].dtype), data: seen.astype(data.dtype)}
        draws[i + 1 :] = graph_replace(draws[i + 1 :], swaps, strict=False)
    # One generator threads through every draw, so none can be left at its old state.
    updates = generator_updates(draws)
    order = list(dict.fromkeys(v for node in toposort(draws) for v in node.inputs if v in updates))
    outputs = [*draws, *(updates[rng] for rng in order)]
    first = order[0].type()
    for i, rng in enumerate(order):
        outputs = graph_replace(outputs, {rng: outputs[len(draws) + i - 1] if i else first})
    *draws, last = graph.with_inputs([*outputs[: len(draws)], outputs[-1]])
    return compile_kernel(graph, parameters, shapes, draws, rng=(first, last))
