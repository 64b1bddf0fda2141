"""Detect kinks, whose curvature a Hessian cannot see."""

import numpy as np

from pymc_gpdesign.posterior.compiler import (
    Derivatives,
    UnsuitableMethodError,
    evaluate_points,
    prepared_row,
)
from pymc_gpdesign.posterior.methods.parts.newton import Objective, maximize
from pymc_gpdesign.posterior.methods.parts.surfaces import logp_derivatives
from pymc_gpdesign.posterior.model import Batch, Data, Layout, Problem

GRID = 128
# The share of each cell over which the slope is differenced. A kink seldom falls in it.
SLIVER = 1e-4
PATIENCE = 1000
MOST_AXES = 12
# Leaves room for the grid's error where the Hessian jumps but misses nothing, as Huber's does.
MOST_MISSED_CURVATURE = 0.1


def refuse_kinks(problem: Problem, data: Data, layout: Layout, *, hessian: bool) -> None:
    derivatives = logp_derivatives(problem, Batch.of(data), layout, hessian=hessian)
    if has_kinks(derivatives, data, layout.start):
        raise UnsuitableMethodError(
            "The log density has kinks, as the absolute loss does. Its Hessian misses their "
            "curvature, so an approximation at the mode would be wrong. Use method='auto'."
        )


def has_kinks(derivatives: Derivatives, data: Data, start: np.ndarray) -> bool:
    kernel = derivatives.kernel
    [row] = kernel.rows(Batch.of(data))
    prepared, peak = prepared_row(kernel.prepare, row), start.copy()
    # At a kink the search does not converge, but it ends close enough to the peak.
    objective = Objective.exact(derivatives, PATIENCE)
    _, here = maximize(objective, prepared, peak, np.zeros((peak.size, peak.size)), 1e-6)
    directions = [
        here[peak.size + 2 : 2 * peak.size + 2],
        *np.eye(MOST_AXES, peak.size)[: peak.size],
    ]
    return any(
        _missed_curvature(kernel.evaluate, prepared, peak, direction) > MOST_MISSED_CURVATURE
        for direction in directions
    )


def _missed_curvature(
    evaluate: int, prepared: np.ndarray, peak: np.ndarray, direction: np.ndarray
) -> float:
    """The share of the slope's change across the peak that second derivatives leave out."""

    def along(distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = evaluate_points(evaluate, prepared, peak + distances[:, None] * direction)
        return values[:, 0], values[:, 1 : peak.size + 1] @ direction

    def end(sign: int) -> float:
        """The farthest distance at which the density is still near the peak's."""
        distance = 1e-9 * sign
        for ratio, count in ((1.5**10, 11), (1.5, 10)):
            distances = distance * ratio ** np.arange(count + 1)
            near = np.logical_and.accumulate(along(distances[1:])[0] > height - 2)
            distance = distances[near.sum()]
        return distance

    with np.errstate(all="ignore"):
        [height], _ = along(np.zeros(1))
        ends = np.array([end(-1), end(1)])
        [change], [span] = np.diff(along(ends)[1]), np.diff(ends)
        # A side that never falls is a plateau, which the fit itself reports.
        if not (change < 0 and span < 1e9):
            return 0.0
        starts = ends[0] + (np.arange(GRID) + 0.5) * span / GRID
        seen = (along(starts + SLIVER * span / GRID)[1] - along(starts)[1]).sum() / SLIVER
        return abs(1 - seen / change)
