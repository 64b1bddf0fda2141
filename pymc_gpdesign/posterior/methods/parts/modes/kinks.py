"""Detecting kinks in a log density or a loss, whose curvature a Hessian misses."""

import numpy as np

from pymc_gpdesign.posterior.compiler import (
    Derivatives,
    UnsuitableMethodError,
    evaluate_points,
    prepared_row,
)
from pymc_gpdesign.posterior.methods.parts.log_density import logp_derivatives
from pymc_gpdesign.posterior.methods.parts.modes.newton import Objective, maximize
from pymc_gpdesign.posterior.model import Batch, Data, Layout, Problem

GRID_CELLS = 128
# The share of each cell over which the slope is differenced. A kink seldom falls in it.
DIFFERENCED_SHARE = 1e-4
MAX_EVALUATIONS = 1000
MAX_AXES = 12
# Leaves room for the grid's error where the Hessian jumps but misses nothing, as Huber's does.
MAX_MISSED_CURVATURE = 0.1


def refuse_kinks(problem: Problem, data: Data, layout: Layout, *, hessian: bool) -> None:
    """Raise UnsuitableMethodError if the log density has kinks on this data set.

    `hessian` is as in the method's own call of `logp_derivatives`, so that the two share a kernel.
    """
    derivatives = logp_derivatives(problem, Batch.of(data), layout, hessian=hessian)
    if has_kinks(derivatives, data, layout.start):
        raise UnsuitableMethodError(
            "The log density has kinks, as the absolute loss does. Its Hessian misses their "
            "curvature, so an approximation at the mode would be wrong. Use method='auto'."
        )


def has_kinks(derivatives: Derivatives, data: Data, start: np.ndarray) -> bool:
    """Return whether the objective has kinks near its mode, along an axis or the target's slope."""
    kernel, p = derivatives.kernel, start.size
    [row] = kernel.rows(Batch.of(data))
    prepared, mode = prepared_row(kernel.prepare, row), start.copy()
    # At a kink the search does not converge, but it ends close enough to the mode.
    objective = Objective.exact(derivatives, MAX_EVALUATIONS)
    _, output = maximize(objective, prepared, mode, np.zeros((p, p)), 1e-6)
    target_gradient, axes = output[p + 2 : 2 * p + 2], np.eye(MAX_AXES, p)[:p]
    return any(
        _missed_curvature(kernel.evaluate, prepared, mode, direction) > MAX_MISSED_CURVATURE
        for direction in [target_gradient, *axes]
    )


def _missed_curvature(
    evaluate: int, prepared: np.ndarray, mode: np.ndarray, direction: np.ndarray
) -> float:
    """Return the share of the slope's change across the mode that second derivatives leave out."""

    def outputs_at(distances: np.ndarray) -> np.ndarray:
        return evaluate_points(evaluate, prepared, mode + distances[:, None] * direction)

    def slopes_at(distances: np.ndarray) -> np.ndarray:
        return outputs_at(distances)[:, 1 : mode.size + 1] @ direction

    def end_of_peak(sign: int) -> float:
        """Return the farthest distance at which the log density is within 2 of the mode's."""
        distance = 1e-9 * sign
        for ratio, count in ((1.5**10, 11), (1.5, 10)):  # a coarse grid, then a fine one
            distances = distance * ratio ** np.arange(count + 1)
            is_high = outputs_at(distances[1:])[:, 0] > mode_logp - 2
            distance = distances[np.logical_and.accumulate(is_high).sum()]
        return distance

    with np.errstate(all="ignore"):
        mode_logp = outputs_at(np.zeros(1))[0, 0]
        ends = np.array([end_of_peak(-1), end_of_peak(1)])
        [total_change], [span] = np.diff(slopes_at(ends)), np.diff(ends)
        # A side that never falls is a plateau, which the fit itself reports.
        if not (total_change < 0 and span < 1e9):
            return 0.0
        midpoints = ends[0] + (np.arange(GRID_CELLS) + 0.5) * span / GRID_CELLS
        step = DIFFERENCED_SHARE * span / GRID_CELLS
        differences = slopes_at(midpoints + step) - slopes_at(midpoints)
        smooth_change = differences.sum() / DIFFERENCED_SHARE
        return abs(1 - smooth_change / total_change)
