"""Evaluates parts of the model on one data set, without compiling them."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
from pytensor.graph import Variable

from pymc_gpdesign.common.jit import COMPILE_LOCK
from pymc_gpdesign.posterior.model.problem.batch import Batch, Data
from pymc_gpdesign.posterior.model.problem.layout import layouts_of, typed_inputs, typed_values
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph
from pymc_gpdesign.posterior.model.problem.problem import Problem

# What PyTensor raises for data that a graph cannot take.
EVALUATION_ERRORS = (ValueError, IndexError, TypeError, AssertionError)


def evaluator(
    problem: Problem, key: Hashable, build_outputs: Callable[[], Sequence[Variable]], data: Data
) -> Callable[[np.ndarray | float], list[np.ndarray]]:
    """Return a function that gives the outputs on these data, at an offset from the initial point.

    `build_outputs` is called only once for each `key`.
    """
    graph = problem.graph
    function = graph.once(
        ("interpreted", key), lambda: graph.interpreted(build_outputs(), graph.values)
    )
    resolved = problem.resolve(Batch.of(data))[0]
    layout, inputs = layouts_of(graph).of(resolved), typed_inputs(graph, resolved)

    def evaluate(offset: np.ndarray | float) -> list[np.ndarray]:
        with COMPILE_LOCK, np.errstate(all="ignore"):
            return function(*typed_values(graph, layout.start + offset, layout.shapes), *inputs)

    return evaluate


def logp_at_start(problem: Problem, data: Data) -> float:
    """Return the log density at the initial point."""
    evaluate = evaluator(problem, "logp", lambda: [problem.graph.logp], data)
    return float(evaluate(0.0)[0])


def data_logp(graph: ModelGraph) -> Variable:
    """Return the log density without the priors: that of the likelihoods and Potentials."""
    return graph.once("data logp", lambda: graph.with_inputs([graph.model.datalogp])[0])


def data_logp_at(problem: Problem, data: Data, offsets: np.ndarray | list) -> np.ndarray:
    """Return `data_logp` at each offset from the initial point.

    Among several offsets, one at which it cannot be evaluated gives NaN. A lone one raises.
    """
    graph = problem.graph
    evaluate = evaluator(
        problem, "data logp", lambda: [graph.without_assertions(data_logp(graph))], data
    )
    values = []
    for offset in offsets:
        try:
            values.append(evaluate(offset)[0])
        except EVALUATION_ERRORS:
            if len(offsets) == 1:
                raise
            values.append(np.array(np.nan))  # far out on a profile, as when a matrix turns singular
    return np.array(values, float)


def data_logp_near_start(
    problem: Problem, data: Data, same_shapes_as: Data | None = None
) -> float | None:
    """Return `data_logp` near the initial point, or None if the model cannot take the data.

    It is also None if the parameters have other shapes than for the data `same_shapes_as`.
    """
    try:
        if (
            same_shapes_as is not None
            and problem.layout(data).shapes != problem.layout(same_shapes_as).shapes
        ):
            return None
        offset = 0.37 if problem.graph.continuous else 0.0
        return data_logp_at(problem, data, [offset])[0]
    except EVALUATION_ERRORS:
        return None
