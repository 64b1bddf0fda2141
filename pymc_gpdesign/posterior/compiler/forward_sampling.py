"""Runs the model forwards: from parameters to new outcomes, and to its named variables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Variable, graph_replace
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.data_error import DataError
from pymc_gpdesign.internals.of_pymc import generator_updates
from pymc_gpdesign.posterior.compiler.kernel import Kernel, compile_kernel
from pymc_gpdesign.posterior.model import (
    GROWING_PREDICTIVE,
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


def constrained_values(problem: Problem, data: Data, points: np.ndarray) -> Data:
    """Return the free variables on their constrained scales, and the scalar Deterministics.

    Each has a first axis over `points`, which are flat and unconstrained.
    """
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
    """Draw new values of the named observed data, for all rows, at one point per data set.

    The points are flat and unconstrained. For the first `enrolled` rows, modelled covariates enter
    later likelihoods as they were observed, not as they are drawn.
    """
    graph, layout = problem.graph, problem.layout(batch[0])
    if layout.size != points.shape[1]:
        raise ValueError(GROWING_PREDICTIVE)

    def build() -> Kernel:
        free = graph.model.free_RVs
        given = dict(zip(free, graph.model.replace_rvs_by_values(free), strict=True))
        n_enrolled = pt.lscalar()
        parameters, shapes = [*graph.values, n_enrolled], (*layout.shapes, ())
        return _compile_sampler(graph, names, given, parameters, shapes, n_enrolled)

    kernel = graph.once(("predict", tuple(names), layout.shapes), build)
    points = np.column_stack([points, np.full(len(points), enrolled)])
    try:
        return _draw(problem, kernel, batch, names, points, rng)
    except DataError:  # a later data set may index a group that the first lacks
        if any(problem.layout(batch[k]).shapes != layout.shapes for k in range(batch.size)):
            raise ValueError(GROWING_PREDICTIVE) from None
        raise


def draw_from_parameters(
    problem: Problem, data: Data, names: Sequence[str], parameters: Data, rng: np.random.Generator
) -> Data:
    """Draw the named observed data once, given parameters on their constrained scales.

    Free variables that are not in `parameters` are drawn from their priors.
    """
    graph = problem.graph
    shapes = tuple(value.shape for value in parameters.values())

    def build() -> Kernel:
        given = {graph.model[name]: graph.model[name].type() for name in parameters}
        return _compile_sampler(graph, names, given, list(given.values()), shapes, 0)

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
    """Run a sampler's kernel on each data set, and return its draws by name."""
    shapes = tuple(batch.columns[name].shape[1:] for name in names)
    kernel_rng = np.random.default_rng(rng.integers(2**63))
    with explaining_errors(problem, batch):
        flat = kernel.sample(points, problem.resolve(batch), kernel_rng)
    if flat.shape[1] != sum(np.prod(shape) for shape in shapes):
        raise ValueError(
            f"The likelihood of {listed(names)} does not follow the size of its data. "
            "Give it shape=y.shape, where y is the observed pm.Data."
        )
    return dict(zip(names, split_flat(flat, shapes), strict=True))


def _compile_sampler(
    graph: ModelGraph,
    names: Sequence[str],
    given: Mapping[Variable, Variable],
    parameters: Sequence[Variable],
    shapes: Shapes,
    enrolled: Variable | int,
) -> Kernel:
    """Compile a kernel that draws the named observed data, in that order.

    `given` maps free variables to expressions in `parameters`. Observed data that are not named
    keep their values.
    """
    observed = likelihoods(graph)
    check_generates(graph, names)
    not_drawn = {
        rv: graph.model.rvs_to_values[rv] for name, rv in observed.items() if name not in names
    }
    draws = graph_replace([observed[name] for name in names], {**given, **not_drawn}, strict=False)
    # Later likelihoods see the observed values of enrolled subjects, and the draws of new ones.
    for i, name in enumerate(names[:-1]):
        data = graph.shared[name]
        is_new = pt.shape_padright(pt.arange(data.shape[0]) >= enrolled, data.ndim - 1)
        merged = pt.where(is_new, draws[i], data)
        replacements = {draws[i]: merged.astype(draws[i].dtype), data: merged.astype(data.dtype)}
        draws[i + 1 :] = graph_replace(draws[i + 1 :], replacements, strict=False)
    draws, first_rng, last_rng = _with_one_generator(draws)
    *draws, last_rng = graph.with_inputs([*draws, last_rng])
    return compile_kernel(graph, parameters, shapes, draws, rng=(first_rng, last_rng))


def _with_one_generator(draws: list[Variable]) -> tuple[list[Variable], Variable, Variable]:
    """Return the draws with their generators chained into one, and its first and last states.

    Each random variable starts from the state that the one before it left, so no generator can
    be left at its old state.
    """
    updates = generator_updates(draws)
    used = (v for node in toposort(draws) for v in node.inputs if v in updates)
    generators = list(dict.fromkeys(used))
    n_draws = len(draws)
    outputs = [*draws, *(updates[generator] for generator in generators)]
    first_rng = generators[0].type()
    for i, generator in enumerate(generators):
        previous_state = outputs[n_draws + i - 1] if i else first_rng
        outputs = graph_replace(outputs, {generator: previous_state})
    return outputs[:n_draws], first_rng, outputs[-1]
