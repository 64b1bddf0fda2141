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
from pymc_gpdesign.posterior.cox.risk_sets import cox_curvature, cox_terms
from pymc_gpdesign.posterior.model import ModelGraph, depends_on

# Denominators are multiplied in runs of this many before a logarithm is taken.
RUN = 24
# Separate running sums, so that they vectorize and are still added in a fixed order.
LANES = 32
LARGEST_GAP_FOR_RUNS = 12.0


def with_two_arm_shortcut(output: Variable, graph: ModelGraph) -> Variable:
    replacements = {}
    for node in toposort([output]):
        if type(node.op) is not CoxTerms:
            continue
        eta, event, *sets = node.inputs
        columns = _columns(eta)
        if len(columns) == 1 and not depends_on(columns, graph.values):
            [column] = columns
            levels, *grouped = Grouping()(column.astype("float64"), event, *sets)
            at_levels = _rebuilt(eta, column, levels.astype(column.dtype))
            replacements[node.outputs[0]] = GroupedTerms()(at_levels, *grouped)[0]
    return graph_replace(output, replacements) if replacements else output


def _columns(variable: Variable) -> set[Variable]:
    """The vectors of which this is an elementwise function."""
    if all(variable.type.broadcastable):
        return set()
    if variable.owner is None or not isinstance(variable.owner.op, Elemwise):
        return {variable}
    return set().union(*map(_columns, variable.owner.inputs))


def _rebuilt(variable: Variable, column: Variable, levels: Variable) -> Variable:
    if variable is column:
        return levels
    if all(variable.type.broadcastable):
        return variable
    node = variable.owner
    return node.op.make_node(*(_rebuilt(v, column, levels) for v in node.inputs)).outputs[
        variable.index
    ]


class Grouping(DataOp):
    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        sets = [variable.type() for variable in inputs[2:]]
        return Apply(self, inputs, [pt.dvector(), pt.dvector(), pt.dmatrix(), *sets])

    def function(self) -> Callable:
        return _grouping


class GroupedTerms(CoxTerms):
    def curvature(self) -> Op:
        return GroupedCurvature()

    def function(self) -> Callable:
        return _terms


class GroupedCurvature(CoxCurvature):
    def function(self) -> Callable:
        return _curvature


def _grouping(
    column: Any, event: Any, order: Any, ends: Any, starts: Any, fractions: Any, bounds: Any
) -> Any:
    """Levels, their events, the numbers at risk over (arm, event), and the general risk sets."""
    if column.size != order.size:
        raise ValueError("cox_loss needs one eta per subject.")
    binary, treated_events = True, 0
    for i in range(column.size):
        binary &= (column[i] == 0) | (column[i] == 1)
        treated_events += (column[i] == 1) & (event[i] == 1)
    if not binary or treated_events == 0 or treated_events == ends.size:
        # Without events in both arms a level may be absent, and eta undefined at it.
        general = order.copy(), ends.copy(), starts.copy(), fractions.copy(), bounds.copy()
        return (column.copy(), event.copy(), np.empty((0, 0)), *general)
    running = np.empty(order.size + 1, np.int32)
    count = running[0] = 0
    for rank in range(order.size):
        count += column[np.uint64(order[rank])] == 1
        running[rank + 1] = count
    at_risk = np.empty((2, ends.size))
    controls, treated = at_risk[0], at_risk[1]
    stratum = 0
    for k in range(ends.size):
        while ends[k] > bounds[np.uint64(stratum + 1)]:
            stratum += 1
        first = bounds[np.uint64(stratum)]
        count = running[np.uint64(ends[k])] - running[np.uint64(first)]
        controls[k], treated[k] = ends[k] - first - count, count
        if fractions.size:
            start = max(starts[k], first)
            tied = running[ends[k]] - running[start]
            controls[k] -= fractions[k] * (ends[k] - start - tied)
            treated[k] -= fractions[k] * tied
    levels, events = np.zeros(2), np.zeros(2)
    levels[1], events[0], events[1] = 1.0, ends.size - treated_events, treated_events
    none = np.empty(0, np.int64)
    return levels, events, at_risk, none, none.copy(), none.copy(), np.empty(0), none.copy()


@compiled
def _two_arm_sums(lower: np.ndarray, higher: np.ndarray, gap: float) -> tuple[float, float, float]:
    """Over events: the log denominator, the lower-hazard arm's share of it, and its variance."""
    ratio = np.exp(-gap)
    total = shares = variance = 0.0
    if not gap < LARGEST_GAP_FOR_RUNS:
        for k in range(lower.size):
            log_lower = np.log(lower[k]) - gap
            log_denominator = np.logaddexp(log_lower, np.log(higher[k]))
            share = np.exp(log_lower - log_denominator)
            total, shares = total + log_denominator, shares + share
            variance += share * (1 - share)
        return total, shares, variance
    lanes = np.zeros((3, LANES))
    lane_shares, lane_variances, lane_products = lanes[0], lanes[1], lanes[2]
    for first in range(0, lower.size, RUN * LANES):
        for k in range(LANES):
            lane_products[k] = 1.0
        for start in range(first, min(first + RUN * LANES, lower.size), LANES):
            low, high = lower[start : start + LANES], higher[start : start + LANES]
            for k in range(low.size):
                denominator = ratio * low[k] + high[k]
                share = ratio * low[k] / denominator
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
        shares, variance = shares + lane_shares[k], variance + lane_variances[k]
    return total, shares, variance


def _terms(
    eta: Any,
    events: Any,
    at_risk: Any,
    order: Any,
    ends: Any,
    starts: Any,
    fractions: Any,
    bounds: Any,
) -> Any:
    if len(at_risk) == 0:
        eta = np.ascontiguousarray(eta)
        loss, gradient, work = cox_terms(eta, events, order, ends, starts, fractions, bounds)
        return np.array(loss), gradient, work
    low = int(eta[1] < eta[0])
    gap = eta[1 - low] - eta[low]
    total, shares, variance = _two_arm_sums(at_risk[low], at_risk[1 - low], gap)
    gradient = np.empty(2)
    gradient[low], gradient[1 - low] = shares - events[low], events[low] - shares
    return np.array(total + events[low] * gap), gradient, np.full(1, variance)


def _curvature(
    vector: Any,
    work: Any,
    eta: Any,
    at_risk: Any,
    order: Any,
    ends: Any,
    starts: Any,
    fractions: Any,
    bounds: Any,
) -> np.ndarray:
    if len(at_risk) == 0:
        return cox_curvature(vector, work, eta, order, ends, starts, fractions, bounds)
    product = np.full(2, work[0] * (vector[1] - vector[0]))
    product[0] *= -1
    return product
