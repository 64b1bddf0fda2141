"""The minimum and the curvature of a loss with kinks, whose Hessian sees none of it.

The curvature is the change in the gradient across some standard errors. For the quantile loss that
is Powell's kernel estimate, with a bandwidth that shrinks at Hall and Sheather's rate.
"""

from collections.abc import Callable

import numpy as np

from pymc_gpdesign.posterior.compiler import evaluate_points
from pymc_gpdesign.posterior.methods.parts.newton import Objective, maximize

# In standard errors, times the sixth root of the number of units.
BANDWIDTH = 1.75
MOST_ROUNDS, PATIENCE = 60, 200
# Both in standard errors: a step that ends the search, and a move after which the scores are stale.
SETTLED, STALE = 0.1, 2.0
# A step is too long if its axis alone asks for less than this share of it.
TOO_LONG = 0.5
LENGTHS = 2.0 ** np.arange(2, -8, -1)


def across_kinks(
    evaluate: int,
    prepared: np.ndarray,
    x: np.ndarray,
    units: int,
    meat_at: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Moves `x` to the minimum. Returns the curvature's factor, the meat and the target's slope.

    `meat_at(x, step)` gives the sum of the outer products of the scores.
    """
    p, reach = x.size, BANDWIDTH * units ** (1 / 6)
    ends = np.array([x, x])
    maximize(Objective(evaluate, 1.0, True, PATIENCE), prepared, ends[1], np.zeros((p, p)), 0.2)
    # On a very small scale, that climb's last step can leap far beyond the minimum.
    x[:] = ends[
        np.nan_to_num(evaluate_points(evaluate, prepared, ends)[:, 0], nan=-np.inf).argmax()
    ]
    steps, meat, moved, calm = np.diag(0.1 * np.maximum(np.abs(x), 1e-6)), None, 0.0, 0
    for _ in range(MOST_ROUNDS):
        around = np.ascontiguousarray(np.vstack([x, x - steps.T, x + steps.T]))
        values = evaluate_points(evaluate, prepared, around)
        gradients = values[:, 1 : p + 1]
        # In the coordinates whose axes are the steps.
        curvature = (gradients[1 : p + 1] - gradients[p + 1 :]) @ steps / 2
        curvature = (curvature + curvature.T) / 2
        if not np.isfinite(curvature).all():
            steps = steps / 3
            continue
        if (is_flat := curvature.diagonal() <= 1e-9 * curvature.trace()).any():
            steps = steps * np.where(is_flat, 4, 1)
            continue
        if meat is None or moved > STALE:
            meat, moved = meat_at(x, steps.sum(axis=1) / reach), 0.0
        scatter, (bends, along) = steps.T @ meat @ steps, np.linalg.eigh(curvature)
        alone = reach * np.sqrt(scatter.diagonal()) / curvature.diagonal()
        # Steps that are too long misjudge how the axes interact, so each is first sized alone.
        is_sound = not ((alone > 0) & (alone < TOO_LONG)).any()
        if is_sound and (is_flat := bends <= 1e-12 * bends[-1]).any():
            steps = steps @ along * np.where(is_flat, 4, 1)
            continue
        inverse = np.linalg.inv(curvature) if is_sound else np.diag(1 / curvature.diagonal())
        spread = inverse @ (scatter if is_sound else np.diag(scatter.diagonal())) @ inverse
        if not np.isfinite(spread).all():
            return None
        # What the loss does not involve has no spread, and keeps its step.
        sizes, axes = np.linalg.eigh(spread * reach**2)
        sizes = np.where(sizes > 1e-14, np.sqrt(sizes.clip(min=0)), 1.0)
        newton = inverse @ (gradients[0] @ steps)
        trials = x + LENGTHS[:, None] * (steps @ newton)
        gains = np.nan_to_num(
            evaluate_points(evaluate, prepared, trials)[:, 0] - values[0, 0], nan=-1
        )
        distance = (
            LENGTHS[gains.argmax()]
            * reach
            * np.linalg.norm(axes.T @ newton / sizes)
            * (gains.max() > 0)
        )
        # The bandwidth follows noise if it is adapted to the end, so it need only be near.
        is_near = distance < SETTLED + calm and np.abs(np.log(sizes)).max() < 0.5
        calm = calm + 1 if is_sound and is_near else 0
        if calm == 2:
            back = np.linalg.inv(steps)
            return np.linalg.cholesky(back.T @ curvature @ back), meat, values[0, p + 2 : 2 * p + 2]
        if distance:
            x[:], moved = trials[gains.argmax()], moved + distance
        steps = steps @ (axes * sizes.clip(0.1, 10) @ axes.T)
    return None
