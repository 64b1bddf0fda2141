"""The mode under the constraint that the target has a given value."""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate
from pymc_gpdesign.posterior.methods.parts.newton import (
    Objective,
    copy_into,
    dot,
    factorize,
    half_log_det,
    shifted,
    solve,
    with_hessian,
)

MOST_STEPS = 40
MOST_HALVINGS = 12
# In posterior standard deviations.
TOLERANCE = 0.01


@compiled
def _refactorize(here: np.ndarray, stiffness: float, factor: np.ndarray) -> bool:
    """Only curvature within the constraint counts, so more may be added across it."""
    p = len(factor)
    slope, hessian, trial = here[p + 2 :], here[2 * p + 2 :], np.zeros((p, p))
    for attempt in range(4):
        if factorize(hessian, 0.0, 0.0, trial):
            for i in range(p):
                copy_into(factor[i], trial[i])
            return True
        for i in range(p):
            for j in range(p):
                hessian[i * p + j] -= 8.0**attempt * stiffness * slope[i] * slope[j]
    return False


@compiled
def constrained_mode(
    objective: Objective,
    prepared: np.ndarray,
    y: np.ndarray,
    level: float,
    factor: np.ndarray,
    unit: float,
) -> tuple[float, float]:
    """Move `y` there. Returns the objective, and its slope in the target, scaled.

    The scale is sqrt(det A g'A^-1 g) / exp(unit), with A the curvature of the Lagrangian and g the
    target's gradient. Both results are NaN if there is no such mode.

    Steps reuse `factor`, which is renewed at the end and where they are slow.
    """
    p, evaluate = y.size, objective.evaluate
    here, scales = call_evaluate(evaluate, y, prepared), np.empty(p)
    for j in range(p):
        scales[j] = 1 / np.sqrt(dot(factor[j, : j + 1], factor[j]))
    renewed, current, previous = False, False, np.inf
    for _ in range(MOST_STEPS):
        gradient, slope = here[1 : p + 1], here[p + 2 : 2 * p + 2]
        across = solve(factor, slope)
        spread, gap = dot(slope, across), level - here[p + 1]
        multiplier = dot(gradient, across) / spread
        residual = shifted(gradient, -multiplier, slope)
        within = solve(factor, residual)
        gain = dot(residual, within)
        distance = gain + gap**2 / spread
        if not np.isfinite(distance + here[0]):
            break
        if current and distance < 4 * TOLERANCE**2:
            scaled = (multiplier - gap / spread) * np.sqrt(spread)
            return here[0] + multiplier * gap + gain / 2, scaled * np.exp(
                half_log_det(factor) - unit
            )
        if not renewed and not TOLERANCE**2 < distance < previous / 4:
            with_curvature = with_hessian(objective, prepared, y, here, scales, multiplier)
            renewed, current = True, _refactorize(with_curvature, 4 / spread, factor)
            continue
        step, length = shifted(within, gap / spread, across), 1.0
        merit = here[0] + multiplier * gap - 2 * gap**2 / spread
        for _ in range(MOST_HALVINGS):
            trial = shifted(y, length, step)
            there = call_evaluate(evaluate, trial, prepared)
            gap = level - there[p + 1]
            if merit - 1e-6 < there[0] + multiplier * gap - 2 * gap**2 / spread < np.inf:
                break
            length /= 2
        else:
            break
        copy_into(y, trial)
        here, previous, renewed, current = there, distance, False, False
    return np.nan, np.nan
