"""The mode of a log density under the constraint that the target has a given value."""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate
from pymc_gpdesign.posterior.methods.parts.linear_algebra import (
    cholesky_solve,
    copy_into,
    dot,
    factorize_curvature,
    half_log_det,
    shifted,
)
from pymc_gpdesign.posterior.methods.parts.modes.newton import Objective, with_hessian

MAX_STEPS = 40
MAX_HALVINGS = 12
# In posterior standard deviations.
TOLERANCE = 0.01


@compiled
def _refactorize(output: np.ndarray, penalty: float, cholesky: np.ndarray) -> bool:
    """Overwrite `cholesky` with the factor of the curvature in `output`, and say if there is one.

    Only curvature within the constraint counts. So where the matrix is not positive definite,
    multiples of `penalty` are added to it along the target's gradient.
    """
    p = len(cholesky)
    target_gradient, hessian = output[p + 2 :], output[2 * p + 2 :]
    candidate = np.zeros((p, p))
    for attempt in range(4):
        if factorize_curvature(hessian, 0.0, 0.0, candidate):
            for i in range(p):
                copy_into(cholesky[i], candidate[i])
            return True
        added = 8.0**attempt * penalty
        for i in range(p):
            for j in range(p):
                hessian[i * p + j] -= added * target_gradient[i] * target_gradient[j]
    return False


@compiled
def find_constrained_mode(
    objective: Objective,
    prepared: np.ndarray,
    x: np.ndarray,
    target_value: float,
    cholesky: np.ndarray,
    log_scale: float,
) -> tuple[float, float]:
    """Move `x` to the highest point at which the target equals `target_value`.

    Returns the objective there, and its derivative with respect to the target's value, multiplied
    by sqrt(det A g'A^-1 g) / exp(log_scale). A is the curvature of the Lagrangian and g the
    target's gradient. Both results are NaN if there is no such point.

    This is sequential quadratic programming: see Nocedal and Wright (2006), "Numerical
    Optimization", chapter 18. Steps reuse `cholesky`, which is computed again at the end and where
    they converge slowly.
    """
    p, evaluate = x.size, objective.evaluate
    output = call_evaluate(evaluate, x, prepared)
    scales = np.empty(p)
    for j in range(p):
        scales[j] = 1 / np.sqrt(dot(cholesky[j, : j + 1], cholesky[j]))
    # Whether the Hessian has been taken at this `x`, and whether `cholesky` is its factor.
    hessian_taken, cholesky_is_current = False, False
    previous_distance = np.inf
    for _ in range(MAX_STEPS):
        gradient, target_gradient = output[1 : p + 1], output[p + 2 : 2 * p + 2]
        # The step has one part that moves the target, and one that climbs along the constraint.
        normal_direction = cholesky_solve(cholesky, target_gradient)
        target_variance = dot(target_gradient, normal_direction)
        gap = target_value - output[p + 1]
        multiplier = dot(gradient, normal_direction) / target_variance
        residual = shifted(gradient, -multiplier, target_gradient)
        tangent_step = cholesky_solve(cholesky, residual)
        decrement = dot(residual, tangent_step)
        distance = decrement + gap**2 / target_variance  # squared, in standard deviations
        if not np.isfinite(distance + output[0]):
            break
        if cholesky_is_current and distance < 4 * TOLERANCE**2:
            maximum = output[0] + multiplier * gap + decrement / 2
            slope = (multiplier - gap / target_variance) * np.sqrt(target_variance)
            return maximum, slope * np.exp(half_log_det(cholesky) - log_scale)
        if not hessian_taken and not TOLERANCE**2 < distance < previous_distance / 4:
            with_curvature = with_hessian(objective, prepared, x, output, scales, multiplier)
            hessian_taken = True
            cholesky_is_current = _refactorize(with_curvature, 4 / target_variance, cholesky)
            continue

        step, length = shifted(tangent_step, gap / target_variance, normal_direction), 1.0
        merit = output[0] + multiplier * gap - 2 * gap**2 / target_variance
        for _ in range(MAX_HALVINGS):
            candidate = shifted(x, length, step)
            candidate_output = call_evaluate(evaluate, candidate, prepared)
            gap = target_value - candidate_output[p + 1]
            candidate_merit = candidate_output[0] + multiplier * gap - 2 * gap**2 / target_variance
            if merit - 1e-6 < candidate_merit < np.inf:
                break
            length /= 2
        else:
            break
        copy_into(x, candidate)
        output, previous_distance = candidate_output, distance
        hessian_taken, cholesky_is_current = False, False
    return np.nan, np.nan
