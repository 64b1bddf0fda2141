"""Finds values outside the likelihood's support, which no parameter value could explain.

Such values make a fit fail, and are looked for only then.
"""

import bisect
from collections.abc import Callable

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.data_error import DataError, describe_value
from pymc_gpdesign.posterior.model.graph_tools.traversal import (
    depends_on,
    read_by_value,
    without_unary_ops,
)
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.evaluation import EVALUATION_ERRORS, evaluator
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph
from pymc_gpdesign.posterior.model.problem.problem import Problem

# Offsets from the initial point. The far ones tell an impossible value from one that overflows.
NEAR_OFFSET = 1e-6
FAR_OFFSETS = (-1e-6, 1, -1, 30, -30, 1e3, -1e3)


def check_support(problem: Problem, data: Data) -> None:
    """Raise DataError if a value lies outside the support, whatever the parameters are."""
    graph = problem.graph

    def logp(data: Data, offset: float = NEAR_OFFSET) -> np.ndarray:
        evaluate = evaluator(problem, "fixed support", lambda: [_fixed_support_logp(graph)], data)
        try:
            return evaluate(offset * graph.continuous)[0]
        except EVALUATION_ERRORS:  # as when a matrix turns singular, which is no value's fault
            return np.array(np.nan)

    if not np.isinf(logp(data)) or any(np.isfinite(logp(data, far)) for far in FAR_OFFSETS):
        return
    supplied = [name for name in graph.data_names if name in data]
    observed, repaired = graph.observed_names(), dict(data)
    # Each column in turn, the observed ones first, is filled with one value that is likely to be
    # valid, until the log density is finite.
    for name in sorted(supplied, key=lambda name: name not in observed):
        column = data[name]
        middle = column.size // 2
        median = np.sort(column, axis=None)[middle : middle + 1]  # empty if the column is
        for value in (*median, 1, 0, 0.5):
            repaired[name] = np.full_like(column, value)
            if np.isfinite(logp(repaired)):
                position = _first_impossible(logp, repaired, name, column)
                raise DataError(
                    f"{describe_value(name, column, position)}, which is outside the likelihood's "
                    "support: no parameter value could explain it. Correct it, or use another "
                    "likelihood. A code for a missing value, such as 99, is read as a number."
                )
        repaired[name] = np.ones_like(column)


def _first_impossible(
    logp: Callable[[Data], np.ndarray], repaired: Data, name: str, column: np.ndarray
) -> int:
    """Return the position of the column's first impossible value.

    It is found by bisection, with more or fewer of the column's values put back in `repaired`.
    """
    positions = np.arange(column.size).reshape(column.shape)

    def is_impossible(last: int) -> bool:
        restored = np.where(positions <= last, column, repaired[name])
        return not np.isfinite(logp(repaired | {name: restored}))

    return bisect.bisect_left(range(column.size - 1), True, key=is_impossible)


def _fixed_support_logp(graph: ModelGraph) -> Variable:
    """Return the sum of those likelihoods and Potentials whose support no parameter can change."""
    model = graph.model
    terms = graph.with_inputs(model.logp(model.observed_RVs + model.potentials, sum=False))
    discrete = [value for value in graph.values if not value.dtype.startswith("float")]
    sums = [
        term.sum()
        for term in terms
        if not (_support_depends_on_parameters(term, graph) or depends_on([term], discrete))
    ]
    return graph.without_assertions(sum(sums, pt.zeros(())), checked=False)


def _support_depends_on_parameters(term: Variable, graph: ModelGraph) -> bool:
    """Return whether the term switches to infinity on a condition on both parameters and data."""

    def is_infinite(branch: Variable) -> bool:
        branch = without_unary_ops(branch)
        return isinstance(branch, Constant) and bool(np.isinf(branch.data).any())

    def switches_to_infinity(node: Apply) -> bool:
        is_switch = isinstance(getattr(node.op, "scalar_op", None), ps.Switch)
        return is_switch and any(map(is_infinite, node.inputs[1:]))

    for node in filter(switches_to_infinity, toposort([term])):
        sources = read_by_value(node.inputs[:1])
        if not sources.isdisjoint(graph.values) and not sources.isdisjoint(graph.inputs.values()):
            return True
    return False
