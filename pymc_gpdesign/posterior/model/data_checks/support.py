"""Values that no parameter could explain. They make a fit fail, and are looked for only then."""

import bisect
from collections.abc import Callable

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.data_error import DataError, value_in
from pymc_gpdesign.posterior.model.batch import Data
from pymc_gpdesign.posterior.model.evaluation import EVALUATION_ERRORS, evaluator
from pymc_gpdesign.posterior.model.graph import ModelGraph
from pymc_gpdesign.posterior.model.problem import Problem
from pymc_gpdesign.posterior.model.traversal import depends_on, read_by_value

# From the initial point. The far ones tell a value that is impossible from one that overflows.
NEAR, FAR = 1e-6, (-1e-6, 1, -1, 30, -30, 1e3, -1e3)


def check_support(problem: Problem, data: Data) -> None:
    graph = problem.graph

    def density(data: Data, offset: float = NEAR) -> np.ndarray:
        evaluate = evaluator(problem, "fixed support", lambda: [_fixed_terms(graph)], data)
        try:
            return evaluate(offset * graph.continuous)[0]
        except EVALUATION_ERRORS:  # as when a matrix turns singular, which accuses no value
            return np.array(np.nan)

    if not np.isinf(density(data)) or any(np.isfinite(density(data, far)) for far in FAR):
        return
    supplied = [name for name in graph.data_names if name in data]
    observed, mended = graph.observed_names(), dict(data)
    # Each column in turn is given one harmless value, until the density is finite.
    for name in sorted(supplied, key=lambda name: name not in observed):
        column = data[name]
        for value in (*np.sort(column, axis=None)[column.size // 2 :][:1], 1, 0, 0.5):
            mended[name] = np.full_like(column, value)
            if np.isfinite(density(mended)):
                at = _first_impossible(density, mended, name, column)
                raise DataError(
                    f"{value_in(name, column, at)}, which is outside the likelihood's support: "
                    "no parameter value could explain it. Correct it, or use another likelihood. "
                    "A code for a missing value, such as 99, is read as a number."
                )
        mended[name] = np.ones_like(column)


def _first_impossible(
    density: Callable[[Data], np.ndarray], mended: Data, name: str, column: np.ndarray
) -> int:
    """Its position, found by giving the mended data more and more of the column's own values."""
    positions = np.arange(column.size).reshape(column.shape)

    def is_impossible(last: int) -> bool:
        restored = np.where(positions <= last, column, mended[name])
        return not np.isfinite(density(mended | {name: restored}))

    return bisect.bisect_left(range(column.size - 1), True, key=is_impossible)


def _fixed_terms(graph: ModelGraph) -> Variable:
    """The sum of the likelihoods and Potentials whose support no parameter can move."""
    model = graph.model
    terms = graph.with_inputs(model.logp(model.observed_RVs + model.potentials, sum=False))
    discrete = [value for value in graph.values if not value.dtype.startswith("float")]
    fixed = [
        t.sum() for t in terms if not (_has_moving_edge(t, graph) or depends_on([t], discrete))
    ]
    return graph.without_assertions(sum(fixed, pt.zeros(())), checked=False)


def _has_moving_edge(term: Variable, graph: ModelGraph) -> bool:
    def is_infinite(branch: Variable) -> bool:
        while branch.owner is not None and len(branch.owner.inputs) == 1:
            branch = branch.owner.inputs[0]
        return isinstance(branch, Constant) and bool(np.isinf(branch.data).any())

    return any(
        isinstance(getattr(node.op, "scalar_op", None), ps.Switch)
        and any(map(is_infinite, node.inputs[1:]))
        and not (read := read_by_value(node.inputs[:1])).isdisjoint(graph.values)
        and not read.isdisjoint(graph.inputs.values())
        for node in toposort([term])
    )
