"""Evaluating parts of the model on one data set, without a compiler."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
from pytensor.graph import Variable

from pymc_gpdesign.common.jit import COMPILE_LOCK
from pymc_gpdesign.posterior.model.batch import Batch, Data
from pymc_gpdesign.posterior.model.layout import layouts_of, typed_inputs, typed_values
from pymc_gpdesign.posterior.model.problem import Problem

# What PyTensor raises for data that a graph cannot take.
EVALUATION_ERRORS = (ValueError, IndexError, TypeError, AssertionError)


def evaluator(
    problem: Problem, key: Hashable, outputs: Callable[[], Sequence[Variable]], data: Data
) -> Callable[[np.ndarray | float], list[np.ndarray]]:
    """The outputs on these data, as a function of the offset from the initial point."""
    graph = problem.graph
    function = graph.once(("interpreted", key), lambda: graph.interpreted(outputs(), graph.values))
    resolved = problem.resolve(Batch.of(data))[0]
    layout, inputs = layouts_of(graph).of(resolved), typed_inputs(graph, resolved)

    def evaluate(offset: np.ndarray | float) -> list[np.ndarray]:
        with COMPILE_LOCK, np.errstate(all="ignore"):
            return function(*typed_values(graph, layout.start + offset, layout.shapes), *inputs)

    return evaluate


def logp_at_start(problem: Problem, data: Data) -> float:
    return float(evaluator(problem, "logp", lambda: [problem.graph.logp], data)(0.0)[0])
