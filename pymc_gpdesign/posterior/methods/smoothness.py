"""Detect kinks, whose curvature a Hessian cannot see."""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import Derivatives, call_prepare
from pymc_gpdesign.posterior.methods.newton import dot, first_order, maximize, second_order, shifted
from pymc_gpdesign.posterior.model import Batch, Data

GRID = 128
MOST_AXES = 12
# Leaves room for the grid's error where the Hessian jumps but misses nothing, as Huber's does.
MOST_MISSED_CURVATURE = 0.1


def has_kinks(derivatives: Derivatives, data: Data, start: np.ndarray) -> bool:
    kernel = derivatives.kernel
    [row] = kernel.rows(Batch.of(data))
    missed = _missed_curvature(
        kernel.prepare, kernel.evaluate, derivatives.by_column, row, start.copy()
    )
    return missed > MOST_MISSED_CURVATURE


@compiled
def _missed_curvature(
    prepare: int, evaluate: int, by_column: bool, row: np.ndarray, x: np.ndarray
) -> float:
    """The largest share of the gradient's change across the peak that the Hessian leaves out."""
    p = x.size
    prepared = call_prepare(prepare, row)
    # At a kink the search does not converge, but it ends close enough to the peak.
    _, here = maximize(evaluate, by_column, prepared, x, np.zeros((p, p)), 1e-6)
    worst = 0.0
    for axis in range(-1, min(p, MOST_AXES)):
        direction = np.zeros(p)
        for j in range(p):
            direction[j] = here[p + 2 + j] if axis < 0 else j == axis
        ends = np.full(2, 1e-9)
        ends[0] *= -1
        for side in range(2):
            while abs(ends[side]) < 1e9:
                further = shifted(x, 1.5 * ends[side], direction)
                if not first_order(evaluate, by_column, prepared, further)[0] > here[0] - 2:
                    break
                ends[side] *= 1.5
        width = (ends[1] - ends[0]) / GRID
        seen = 0.0
        for k in range(GRID):
            point = shifted(x, ends[0] + (k + 0.5) * width, direction)
            hessian = second_order(evaluate, by_column, prepared, point)[2 * p + 2 :]
            for j in range(p):
                seen += width * direction[j] * dot(direction, hessian[j * p :])
        change = 0.0
        for side in range(2):
            point = shifted(x, ends[side], direction)
            gradient = first_order(evaluate, by_column, prepared, point)[1:]
            change += (2 * side - 1) * dot(direction, gradient)
        # A side that never falls is a plateau, which the fit itself reports.
        if change < 0 and ends[1] - ends[0] < 1e9:
            worst = max(worst, abs(1 - seen / change))
    return worst
