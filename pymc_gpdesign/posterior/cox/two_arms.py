"""A shortcut for Cox's loss when eta depends on the subject through one 0/1 column alone.

The data then reduce, once, to the number at risk in each arm at each event, and eta to two
values. Whether the column is 0/1 is known only from the data, so the same Ops fall back on the
general arithmetic when it is not.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op, Variable, graph_replace
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import DataOp
from pymc_gpdesign.posterior.cox.losses import CoxCurvature, CoxTerms
from pymc_gpdesign.posterior.cox.risk_sets import cox_hessian_product, cox_terms
from pymc_gpdesign.posterior.model import ModelGraph, depends_on

# Logarithms are slow, so this many denominators are multiplied before one is taken.
FACTORS_PER_PRODUCT = 24
# The number of partial sums, which vectorize and are still added in a fixed order.
LANES = 32
# With a larger difference in eta between the arms, those products could underflow.
MAX_GAP_FOR_PRODUCTS = 12.0


def with_two_arm_shortcut(output: Variable, graph: ModelGraph) -> Variable:
    """Return the output with the shortcut in each Cox loss whose eta reads one column of data."""
    replacements = {}
    for node in toposort([output]):
        if type(node.op) is not CoxTerms:
            continue
        eta, event, *sets = node.inputs
        columns = _input_vectors(eta)
        if len(columns) == 1 and not depends_on(columns, graph.values):
            [column] = columns
            levels, *grouped = Grouping()(column.astype("float64"), event, *sets)
            eta_at_levels = _at_levels(eta, column, levels.astype(column.dtype))
            replacements[node.outputs[0]] = GroupedTerms()(eta_at_levels, *grouped)[0]
    return graph_replace(output, replacements) if replacements else output


def _input_vectors(variable: Variable) -> set[Variable]:
    """Return the vectors of which the variable is an elementwise function."""
    if all(variable.type.broadcastable):
        return set()
    if variable.owner is None or not isinstance(variable.owner.op, Elemwise):
        return {variable}
    return set().union(*map(_input_vectors, variable.owner.inputs))


def _at_levels(variable: Variable, column: Variable, levels: Variable) -> Variable:
    """Return an elementwise function of `column`, computed at `levels` instead."""
    if variable is column:
        return levels
    if all(variable.type.broadcastable):
        return variable
    node = variable.owner
    inputs = [_at_levels(operand, column, levels) for operand in node.inputs]
    return node.op.make_node(*inputs).outputs[variable.index]


class Grouping(DataOp):
    """An Op that reduces the data to the numbers at risk by arm: see `_reduce_to_two_arms`."""

    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        sets = [variable.type() for variable in inputs[2:]]
        return Apply(self, inputs, [pt.dvector(), pt.dvector(), pt.dmatrix(), *sets])

    def function(self) -> Callable:
        return _reduce_to_two_arms


class GroupedTerms(CoxTerms):
    """The version of `CoxTerms` that takes eta at the levels, and the outputs of `Grouping`."""

    def hessian_product_op(self) -> Op:
        return GroupedCurvature()

    def function(self) -> Callable:
        return _two_arm_terms


class GroupedCurvature(CoxCurvature):
    """The version of `CoxCurvature` for `GroupedTerms`."""

    def function(self) -> Callable:
        return _two_arm_hessian_product


def _reduce_to_two_arms(
    column: Any, event: Any, order: Any, ends: Any, starts: Any, fractions: Any, bounds: Any
) -> Any:
    """Return the column's levels, their event counts, the numbers at risk, and the risk sets.

    With the shortcut, the levels are 0 and 1, the numbers at risk are over (arm, event), and the
    risk-set arrays are empty. Without it, each subject is a level, the numbers at risk are empty,
    and the risk-set arrays are those that were passed in.
    """
    if column.size != order.size:
        raise ValueError("cox_loss needs one eta per subject.")
    is_binary, treated_events = True, 0
    for i in range(column.size):
        is_binary &= (column[i] == 0) | (column[i] == 1)
        treated_events += (column[i] == 1) & (event[i] == 1)
    if not is_binary or treated_events == 0 or treated_events == ends.size:
        # Without events in both arms a level may be absent, and eta undefined at it.
        general = order.copy(), ends.copy(), starts.copy(), fractions.copy(), bounds.copy()
        return (column.copy(), event.copy(), np.empty((0, 0)), *general)
    treated_before = np.empty(order.size + 1, np.int32)
    n_treated = treated_before[0] = 0
    for rank in range(order.size):
        n_treated += column[np.uint64(order[rank])] == 1
        treated_before[rank + 1] = n_treated
    at_risk = np.empty((2, ends.size))
    controls, treated = at_risk[0], at_risk[1]
    stratum = 0
    for k in range(ends.size):
        while ends[k] > bounds[np.uint64(stratum + 1)]:
            stratum += 1
        first = bounds[np.uint64(stratum)]
        n_treated = treated_before[np.uint64(ends[k])] - treated_before[np.uint64(first)]
        controls[k], treated[k] = ends[k] - first - n_treated, n_treated
        if fractions.size:  # Efron's method takes out a fraction of the tied events
            start = max(starts[k], first)
            tied_treated = treated_before[ends[k]] - treated_before[start]
            controls[k] -= fractions[k] * (ends[k] - start - tied_treated)
            treated[k] -= fractions[k] * tied_treated
    levels, events = np.zeros(2), np.zeros(2)
    levels[1] = 1.0
    events[0], events[1] = ends.size - treated_events, treated_events
    empty = np.empty(0, np.int64)
    return levels, events, at_risk, empty, empty.copy(), empty.copy(), np.empty(0), empty.copy()


@compiled
def _two_arm_sums(lower: np.ndarray, higher: np.ndarray, gap: float) -> tuple[float, float, float]:
    """Return the sums over events of the log denominator, of a share p, and of p (1 - p).

    `lower` and `higher` are the numbers at risk in the arms with the lower and the higher hazard,
    and `gap` is the difference in eta between them. Hazards are relative to the higher one, and p
    is the lower arm's share of the denominator.
    """
    hazard_ratio = np.exp(-gap)
    total = total_share = variance = 0.0
    if not gap < MAX_GAP_FOR_PRODUCTS:
        for k in range(lower.size):
            log_lower = np.log(lower[k]) - gap
            log_denominator = np.logaddexp(log_lower, np.log(higher[k]))
            share = np.exp(log_lower - log_denominator)
            total, total_share = total + log_denominator, total_share + share
            variance += share * (1 - share)
        return total, total_share, variance
    lanes = np.zeros((3, LANES))
    lane_shares, lane_variances, lane_products = lanes[0], lanes[1], lanes[2]
    for first in range(0, lower.size, FACTORS_PER_PRODUCT * LANES):
        for k in range(LANES):
            lane_products[k] = 1.0
        for start in range(first, min(first + FACTORS_PER_PRODUCT * LANES, lower.size), LANES):
            low, high = lower[start : start + LANES], higher[start : start + LANES]
            for k in range(low.size):
                denominator = hazard_ratio * low[k] + high[k]
                share = hazard_ratio * low[k] / denominator
                lane_shares[k] += share
                lane_variances[k] += share * (1 - share)
                lane_products[k] *= denominator
        product = 1.0
        for k in range(LANES):
            product *= lane_products[k]
            if not 1e-100 < product < 1e100:
                total, product = total + np.log(product), 1.0
        total += np.log(product)
    for k in range(LANES):
        total_share, variance = total_share + lane_shares[k], variance + lane_variances[k]
    return total, total_share, variance


def _two_arm_terms(
    eta: Any,
    events: Any,
    at_risk: Any,
    order: Any,
    ends: Any,
    starts: Any,
    fractions: Any,
    bounds: Any,
) -> Any:
    """Return what `cox_terms` does. With the shortcut, the only intermediate is the information."""
    if len(at_risk) == 0:
        eta = np.ascontiguousarray(eta)
        loss, gradient, intermediates = cox_terms(
            eta, events, order, ends, starts, fractions, bounds
        )
        return np.array(loss), gradient, intermediates
    lower_arm = int(eta[1] < eta[0])
    higher_arm = 1 - lower_arm
    gap = eta[higher_arm] - eta[lower_arm]
    log_denominators, expected, information = _two_arm_sums(
        at_risk[lower_arm], at_risk[higher_arm], gap
    )
    observed = events[lower_arm]
    gradient = np.empty(2)
    gradient[lower_arm], gradient[higher_arm] = expected - observed, observed - expected
    return np.array(log_denominators + observed * gap), gradient, np.full(1, information)


def _two_arm_hessian_product(
    vector: Any,
    intermediates: Any,
    eta: Any,
    at_risk: Any,
    order: Any,
    ends: Any,
    starts: Any,
    fractions: Any,
    bounds: Any,
) -> np.ndarray:
    """Return what `cox_hessian_product` does, for the outputs of `_two_arm_terms`."""
    if len(at_risk) == 0:
        return cox_hessian_product(
            vector, intermediates, eta, order, ends, starts, fractions, bounds
        )
    product = np.full(2, intermediates[0] * (vector[1] - vector[0]))
    product[0] *= -1
    return product
