"""The line from the mode on which the target changes fastest.

A point on it is `mode + z * direction`, so that z counts the standard deviations of Laplace's
approximation.
"""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import aim, call_evaluate
from pymc_gpdesign.posterior.methods.parts.linear_algebra import cholesky_solve, dot, shifted

MAX_Z = 1024.0


@compiled
def target_at_z(
    evaluate: int,
    prepared: np.ndarray,
    mode: np.ndarray,
    direction: np.ndarray,
    z: float,
) -> float:
    """Return the target's value `z` standard deviations along the line."""
    return call_evaluate(evaluate, shifted(mode, z, direction), prepared)[mode.size + 1]


@compiled
def z_at_target(
    evaluate: int,
    prepared: np.ndarray,
    mode: np.ndarray,
    direction: np.ndarray,
    bound: float,
    guess: float,
) -> float:
    """Return the z at which the target reaches `bound`, or one beyond MAX_Z if it never does.

    Newton's method is used while its steps stay in the bracket, and bisection otherwise.
    """
    p = mode.size
    low, high = -np.inf, np.inf
    z = min(max(guess, -4.0), 4.0)
    for _ in range(100):
        output = call_evaluate(evaluate, shifted(mode, z, direction), prepared)
        gap = output[p + 1] - bound
        if gap < 0 or (z < 0 and np.isnan(gap)):
            low = z
        else:
            high = z
        step = -gap / dot(output[p + 2 : 2 * p + 2], direction)
        if abs(step) < 1e-7 or high - low < 1e-7:
            return z
        if abs(z) >= MAX_Z:
            break
        max_step = 2 * abs(z) + 1
        if low < z + step < high and abs(step) < max_step:
            z += step
        elif high - low < np.inf:
            z = (low + high) / 2
        else:
            z += max_step if high == np.inf else -max_step
    return z


@compiled
def steepest_line(
    evaluate: int,
    linear_target: bool,
    prepared: np.ndarray,
    mode: np.ndarray,
    output: np.ndarray,
    cholesky: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Return the line's direction, and the target's sd by the delta method.

    The sd is NaN if the target is flat, or is not monotone within three standard deviations.
    """
    p = mode.size
    target, target_gradient = output[p + 1], output[p + 2 : 2 * p + 2]
    direction = cholesky_solve(cholesky, target_gradient)
    sd = np.sqrt(dot(target_gradient, direction))
    if not (0 < sd < np.inf and np.isfinite(target)):
        return direction, np.nan
    for j in range(p):
        direction[j] /= sd
    previous = -np.inf
    for k in range(0 if linear_target else 5):
        value = target_at_z(evaluate, prepared, mode, direction, 1.5 * (k - 2))
        if not value >= previous:
            return direction, np.nan
        previous = value
    return direction, sd


@compiled
def select_contrast(
    evaluate: int, prepared: np.ndarray, mode: np.ndarray, output: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Make the contrast with these `weights` the kernel's target, and return its output at `mode`.

    With one target there are no weights, and `output` is returned as it is.
    """
    if not weights.size:
        return output
    aim(prepared, weights)
    return call_evaluate(evaluate, mode, prepared)


@compiled
def fill_correlations(
    scaled_gradients: np.ndarray, cholesky: np.ndarray, correlations: np.ndarray
) -> None:
    """Write the contrasts' correlations under Laplace's approximation, unless the table is empty.

    `scaled_gradients` has each contrast's gradient over its sd.
    """
    for a in range(len(correlations)):
        direction = cholesky_solve(cholesky, scaled_gradients[a])
        for b in range(len(correlations)):
            correlations[a, b] = dot(scaled_gradients[b], direction)
