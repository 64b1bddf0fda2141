"""The units' scores, their shares in the gradient of a loss, for the meat of the sandwich.

They come from the compiled loss on parts of the data. If the loss is a sum over units, a score is
the gradient on the unit alone. If not, as for Cox's loss or a sum over pairs, it is the change in
the gradient on leaving the unit out. Nothing is refitted.

`units` is a table from `IndependentUnits`, with a row of (group, start, end, count) for each unit.
Of equal units, the first counts for them all and the others have a count of 0.
"""

from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate, call_prepare
from pymc_gpdesign.posterior.methods.parts.linear_algebra import (
    cholesky_solve,
    copy_into,
    dot,
    shifted,
)

MAX_LEVERAGE = 0.9


class LossKernel(NamedTuple):
    """The kernel of minus a loss, with what it takes to cut units out of a packed data set.

    Attributes
    ----------
    prepare, evaluate : int
        The addresses of the kernel's functions.
    ndims : ndarray of int
        The number of dimensions of each array in a packed row, where its shape precedes its values.
    groups : ndarray of int
        The group of units that each array's rows belong to, or -1 for none.
    """

    prepare: int
    evaluate: int
    ndims: np.ndarray
    groups: np.ndarray


@compiled
def _prepare_subset(loss: LossKernel, row: np.ndarray, unit: np.ndarray, alone: bool) -> np.ndarray:
    """Return the prepared data of this unit `alone`, or else of all the other units."""
    unit_group, unit_start, unit_end = unit[0], unit[1], unit[2]
    subset = np.empty(row.size)
    read = written = 0
    for j in range(loss.ndims.size):
        ndim, size = loss.ndims[j], 1
        for axis in range(ndim):
            subset[written + axis] = row[read + axis]
            size *= int(row[read + axis])
        values = row[read + ndim : read + ndim + size]
        head, tail = values, values[:0]  # the two runs of values that are kept
        if loss.groups[j] >= 0:
            rows = int(row[read])
            unit_rows = unit_end - unit_start if loss.groups[j] == unit_group else 0
            start = unit_start * size // max(rows, 1) if unit_rows else 0
            end = start + unit_rows * size // max(rows, 1)
            head, tail = (values[start:end], tail) if alone else (values[:start], values[end:])
            subset[written] = unit_rows if alone else rows - unit_rows
        read += ndim + size
        written += ndim
        copy_into(subset[written:], head)
        copy_into(subset[written + head.size :], tail)
        written += head.size + tail.size
    return call_prepare(loss.prepare, subset[:written])


@compiled
def _seems_additive(
    loss: LossKernel, row: np.ndarray, units: np.ndarray, x: np.ndarray, step: np.ndarray
) -> bool:
    """Return whether the slope along `step` is a unit's plus the others', for three units."""
    nearby = shifted(x, 1.0, step)
    output = call_evaluate(loss.evaluate, nearby, call_prepare(loss.prepare, row))
    total_slope = dot(step, output[1:])
    # With several groups, a unit alone leaves the others without rows. A mean is then undefined,
    # and a maximum raises.
    if units[0, 0] != units[-1, 0]:
        return False
    for u in (0, len(units) // 2, len(units) - 1):
        sum_of_slopes = 0.0
        for alone in (True, False):
            subset = _prepare_subset(loss, row, units[u], alone)
            sum_of_slopes += dot(step, call_evaluate(loss.evaluate, nearby, subset)[1:])
        if not abs(sum_of_slopes - total_slope) < 1e-9 * abs(total_slope):
            return False
    return True


@compiled
def sandwich_meat(
    loss: LossKernel,
    row: np.ndarray,
    units: np.ndarray,
    x: np.ndarray,
    step: np.ndarray,
    cholesky: np.ndarray,
) -> np.ndarray:
    """Return the sum of the outer products of the units' scores at `x`.

    `step` leads about one standard deviation from `x`. Unless `cholesky`, the factor of the
    curvature, is empty, each score is divided by one less its unit's leverage. That is the HC3
    estimator of MacKinnon and White (1985), "Some heteroskedasticity-consistent covariance matrix
    estimators with improved finite sample properties".
    """
    p, evaluate = x.size, loss.evaluate
    total_gradient = call_evaluate(evaluate, x, call_prepare(loss.prepare, row))[1 : p + 1]
    meat = np.zeros((p, p))
    # If the scores of the units alone do not add up after all, a second pass leaves each out.
    for alone in (_seems_additive(loss, row, units, x, step), False):
        discrepancy, sum_of_squares = -dot(step, total_gradient), 0.0
        copy_into(meat.ravel(), np.zeros(p * p))
        for u in range(len(units)):
            count = units[u, 3]
            if not count:
                continue
            subset = _prepare_subset(loss, row, units[u], alone)
            gradient = call_evaluate(evaluate, x, subset)[1 : p + 1]
            score = gradient if alone else shifted(total_gradient, -1.0, gradient)
            slope = dot(step, score)
            discrepancy += count * slope
            sum_of_squares += count * slope**2
            weight = 1.0
            if cholesky.size:
                # The leverage is the unit's share of the curvature, along its influence.
                influence = cholesky_solve(cholesky, score)
                nearby = shifted(x, 0.01, influence)
                nearby_gradient = call_evaluate(evaluate, nearby, subset)[1 : p + 1]
                slope_change = dot(influence, gradient) - dot(influence, nearby_gradient)
                subset_share = slope_change / (0.01 * dot(influence, score))
                leverage = subset_share if alone else 1 - subset_share
                if leverage > 0:
                    weight = (1 - min(leverage, MAX_LEVERAGE)) ** -2
            for j in range(p):
                for k in range(p):
                    meat[j, k] += count * weight * score[j] * score[k]
        if not alone or (sum_of_squares > 0 and discrepancy**2 < 1e-8 * sum_of_squares):
            break
    return meat
