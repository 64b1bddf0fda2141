"""The line from the mode on which the target changes fastest, in standard deviations z."""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import aim, call_evaluate
from pymc_gpdesign.posterior.methods.parts.newton import dot, shifted, solve

FARTHEST_Z = 1024.0


@compiled
def target_at_z(
    evaluate: int,
    prepared: np.ndarray,
    mode: np.ndarray,
    direction: np.ndarray,
    z: float,
) -> float:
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
    """How many standard deviations along `direction` the target reaches `bound`."""
    p = mode.size
    low, high = -np.inf, np.inf
    z = min(max(guess, -4.0), 4.0)
    for _ in range(100):
        here = call_evaluate(evaluate, shifted(mode, z, direction), prepared)
        gap = here[p + 1] - bound
        if gap < 0 or (z < 0 and np.isnan(gap)):
            low = z
        else:
            high = z
        step = -gap / dot(here[p + 2 : 2 * p + 2], direction)
        if abs(step) < 1e-7 or high - low < 1e-7:
            return z
        if abs(z) >= FARTHEST_Z:
            break
        reach = 2 * abs(z) + 1
        if low < z + step < high and abs(step) < reach:
            z += step
        elif high - low < np.inf:
            z = (low + high) / 2
        else:
            z += reach if high == np.inf else -reach
    return z


@compiled
def steepest_line(
    evaluate: int,
    linear: bool,
    prepared: np.ndarray,
    mode: np.ndarray,
    here: np.ndarray,
    factor: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Its direction, and the target's sd, which is NaN if the target is flat or turns on it."""
    p = mode.size
    slope = here[p + 2 : 2 * p + 2]
    direction = solve(factor, slope)
    sd = np.sqrt(dot(slope, direction))
    if not (0 < sd < np.inf and np.isfinite(here[p + 1])):
        return direction, np.nan
    for j in range(p):
        direction[j] /= sd
    last = -np.inf
    for k in range(0 if linear else 5):
        value = target_at_z(evaluate, prepared, mode, direction, 1.5 * (k - 2))
        if not value >= last:
            return direction, np.nan
        last = value
    return direction, sd


@compiled
def aimed_at(
    evaluate: int, prepared: np.ndarray, mode: np.ndarray, here: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The kernel's output at the mode, once its target is this contrast."""
    if not weights.size:
        return here
    aim(prepared, weights)
    return call_evaluate(evaluate, mode, prepared)


@compiled
def correlate(slopes: np.ndarray, factor: np.ndarray, correlations: np.ndarray) -> None:
    """Of contrasts with these gradients, each over its sd. An empty table is left alone."""
    for a in range(len(correlations)):
        direction = solve(factor, slopes[a])
        for b in range(len(correlations)):
            correlations[a, b] = dot(slopes[b], direction)
