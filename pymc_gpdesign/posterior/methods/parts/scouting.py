"""Look outwards from a mode, for other modes and for shapes that are far from normal."""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate
from pymc_gpdesign.posterior.methods.parts.newton import copy_into, dot, shifted, solve

MOST_AXES, MOST_PAIRED = 24, 4
MOST_LEADS = 6
# In standard deviations. A ring is twice as far as the last, or thrice if an axis has two rays.
FIRST_RING, MOST_RINGS = 3.0, 6
# A ray ends once the log density has fallen this far. Far out, a marginal density is dear, and its
# slope too rough to show a rise.
DEEPEST, DEEPEST_MARGINAL = 250.0, 60.0
# A mode whose log mass is this far below another's does not count.
NEGLIGIBLE = 12.0


@compiled
def squared_distance(x: np.ndarray, mode: np.ndarray, factor: np.ndarray) -> float:
    """In standard deviations, under the curvature's Cholesky factor."""
    total = 0.0
    for j in range(x.size):
        white = 0.0
        for i in range(j, x.size):
            white += factor[i, j] * (x[i] - mode[i])
        total += white * white
    return total


@compiled
def scout(
    evaluate: int,
    prepared: np.ndarray,
    mode: np.ndarray,
    height: float,
    factor: np.ndarray,
    marginal: bool,
    slopes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Points from which a climb may reach another mode, and the shape along each axis.

    Rays move one parameter with the others following it, as where a mixture prior has a second
    mode, and then with the others held. Signs are flipped and pairs swapped too, for symmetries.

    The shape is the parameter's largest correlation with the contrasts of these standardized
    `slopes`; then at the first two rings, for each side, the distance at which a normal density
    would have fallen as far, over the ring's.
    """
    p = mode.size
    shape, leads, count = np.zeros((min(p, MOST_AXES), 5)), np.empty((MOST_LEADS + 1, p)), 0
    for axis in range(len(shape)):
        alone = np.zeros(p)
        alone[axis] = 1 / np.sqrt(dot(factor[axis], factor[axis]))
        ray = solve(factor, alone)
        length = np.sqrt(ray[axis] * alone[axis])
        for i in range(p):
            ray[i] /= length
        for c in range(len(slopes)):
            shape[axis, 0] = max(shape[axis, 0], abs(dot(ray, slopes[c])))
        both = alone[axis] < 0.95 * ray[axis]
        for turn in range(4 if both else 2):
            direction, first = (ray, 0) if turn < 2 else (alone, 1)
            z, last = FIRST_RING * (1 + first) * (2 * (turn % 2) - 1), height
            for ring in range(first, MOST_RINGS):
                point = shifted(mode, z, direction)
                here = call_evaluate(evaluate, point, prepared)
                drop = height - here[0] if np.isfinite(here[0]) else np.inf
                if turn < 2 and ring < 2:
                    shape[axis, 1 + 2 * ring + turn] = np.sqrt(2 * max(drop, 0.0)) / abs(z)
                outwards = not marginal and z * dot(direction, here[1:]) > 0
                if drop < np.inf and (here[0] > last or outwards):
                    copy_into(leads[count], point)
                    count, drop = min(count + 1, MOST_LEADS), np.inf
                if drop > (DEEPEST_MARGINAL if marginal else DEEPEST) and ring:
                    break
                z, last = (3 if both and turn < 2 and ring else 2) * z, here[0]
    for i in range(len(shape)):
        for j in range(i, max(i + 1, min(p, MOST_PAIRED))):
            for swapped in range(1 + (i < j)):
                point = mode.copy()
                point[i], point[j] = (mode[j], mode[i]) if swapped else (-mode[i], -mode[j])
                expected = squared_distance(point, mode, factor) / 2
                if expected > 2 * NEGLIGIBLE:
                    drop = height - call_evaluate(evaluate, point, prepared)[0]
                    if drop < min(expected / 8, 2 * NEGLIGIBLE):
                        copy_into(leads[count], point)
                        count = min(count + 1, MOST_LEADS)
    return leads[:count], shape
