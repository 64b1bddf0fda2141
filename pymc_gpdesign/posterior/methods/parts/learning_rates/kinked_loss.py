"""The minimum and the curvature of a loss with kinks, whose Hessian misses that curvature.

The curvature is the change in the gradient across some standard errors. For the quantile loss that
is Powell's kernel estimate, with a bandwidth that shrinks at Hall and Sheather's rate.

References
----------
Powell (1991), "Estimation of monotonic regression models under quantile restrictions".
Hall and Sheather (1988), "On the distribution of a Studentized quantile".
"""

from collections.abc import Callable

import numpy as np

from pymc_gpdesign.posterior.compiler import evaluate_points
from pymc_gpdesign.posterior.methods.parts.modes.newton import Objective, maximize

# In standard errors, times the sixth root of the number of units.
BANDWIDTH = 1.75
MAX_ROUNDS, MAX_EVALUATIONS = 60, 200
# Both in standard errors: a step that ends the search, and a move after which the scores are stale.
TOLERANCE, STALE_DISTANCE = 0.1, 2.0
# A difference is too wide if its axis alone asks for less than this share of it.
MIN_WIDTH_RATIO = 0.5
# The multiples of a Newton step that the line search tries.
STEP_LENGTHS = 2.0 ** np.arange(2, -8, -1)


def minimize_kinked_loss(
    evaluate: int,
    prepared: np.ndarray,
    x: np.ndarray,
    unit_count: int,
    meat_at: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Move `x` to the minimum of the loss, whose negative the kernel gives.

    Returns the curvature's Cholesky factor, the meat and the target's gradient there, or None if
    the search fails. `meat_at(x, step)` gives the sum of the outer products of the scores.

    The bandwidth is in standard errors, which depend on the curvature. So each round differences
    the gradient along the columns of a basis, takes a Newton step, and rescales the basis towards
    the bandwidth. Matrices are in the coordinates of that basis.
    """
    p, bandwidth = x.size, BANDWIDTH * unit_count ** (1 / 6)
    _move_near_minimum(evaluate, prepared, x)
    basis = np.diag(0.1 * np.maximum(np.abs(x), 1e-6))
    meat, moved_since_meat, stable_rounds = None, 0.0, 0
    for _ in range(MAX_ROUNDS):
        points = np.ascontiguousarray(np.vstack([x, x - basis.T, x + basis.T]))
        outputs = evaluate_points(evaluate, prepared, points)
        gradients = outputs[:, 1 : p + 1]
        curvature = (gradients[1 : p + 1] - gradients[p + 1 :]) @ basis / 2
        curvature = (curvature + curvature.T) / 2
        if not np.isfinite(curvature).all():
            basis = basis / 3
            continue
        if (is_flat := curvature.diagonal() <= 1e-9 * curvature.trace()).any():
            basis = basis * np.where(is_flat, 4, 1)
            continue

        if meat is None or moved_since_meat > STALE_DISTANCE:
            meat, moved_since_meat = meat_at(x, basis.sum(axis=1) / bandwidth), 0.0
        score_covariance = basis.T @ meat @ basis
        # Too wide a difference misjudges how the axes interact, so each is first sized alone.
        width_ratios = bandwidth * np.sqrt(score_covariance.diagonal()) / curvature.diagonal()
        too_wide = ((width_ratios > 0) & (width_ratios < MIN_WIDTH_RATIO)).any()
        if too_wide:
            bread = np.diag(1 / curvature.diagonal())
            covariance = bread @ np.diag(score_covariance.diagonal()) @ bread
        else:
            eigenvalues, eigenvectors = np.linalg.eigh(curvature)
            if (is_flat := eigenvalues <= 1e-12 * eigenvalues[-1]).any():
                basis = basis @ eigenvectors * np.where(is_flat, 4, 1)
                continue
            bread = np.linalg.inv(curvature)
            covariance = bread @ score_covariance @ bread
        if not np.isfinite(covariance).all():
            return None
        # What the loss does not involve has no variance, and keeps its width.
        squared_widths, axes = np.linalg.eigh(covariance * bandwidth**2)
        widths = np.where(squared_widths > 1e-14, np.sqrt(squared_widths.clip(min=0)), 1.0)

        newton_step = bread @ (gradients[0] @ basis)
        candidates = x + STEP_LENGTHS[:, None] * (basis @ newton_step)
        gains = evaluate_points(evaluate, prepared, candidates)[:, 0] - outputs[0, 0]
        gains = np.nan_to_num(gains, nan=-1)
        best = gains.argmax()
        length_in_bandwidths = np.linalg.norm(axes.T @ newton_step / widths)
        distance = STEP_LENGTHS[best] * bandwidth * length_in_bandwidths * (gains[best] > 0)

        # The bandwidth follows noise if it is adapted to the end, so it need only be near.
        is_near = distance < TOLERANCE + stable_rounds and np.abs(np.log(widths)).max() < 0.5
        stable_rounds = stable_rounds + 1 if is_near and not too_wide else 0
        if stable_rounds == 2:
            inverse_basis = np.linalg.inv(basis)
            cholesky = np.linalg.cholesky(inverse_basis.T @ curvature @ inverse_basis)
            return cholesky, meat, outputs[0, p + 2 : 2 * p + 2]
        if distance:
            x[:] = candidates[best]
            moved_since_meat += distance
        basis = basis @ (axes * widths.clip(0.1, 10) @ axes.T)
    return None


def _move_near_minimum(evaluate: int, prepared: np.ndarray, x: np.ndarray) -> None:
    """Move `x` by Newton's method with wide differences, unless that makes the loss larger."""
    start_and_end = np.array([x, x])
    objective = Objective(evaluate, 1.0, True, MAX_EVALUATIONS)
    maximize(objective, prepared, start_and_end[1], np.zeros((x.size, x.size)), 0.2)
    # On a very small scale, the last step can leap far beyond the minimum.
    values = evaluate_points(evaluate, prepared, start_and_end)[:, 0]
    x[:] = start_and_end[np.nan_to_num(values, nan=-np.inf).argmax()]
