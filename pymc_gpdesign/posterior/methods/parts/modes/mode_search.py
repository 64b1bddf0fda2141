"""A search outwards from a mode, for other modes and for shapes that are far from normal."""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate
from pymc_gpdesign.posterior.methods.parts.linear_algebra import (
    cholesky_solve,
    copy_into,
    dot,
    shifted,
    squared_mahalanobis,
)

# Only so many of the first parameters are searched along, and so many are flipped in pairs.
MAX_AXES, MAX_PAIRED_AXES = 24, 4
MAX_STARTS = 6
# A ray's first point is this many standard deviations out. Each next one is twice as far, or three
# times if the axis has a second ray.
FIRST_DISTANCE, MAX_POINTS_PER_RAY = 3.0, 6
# A ray ends once the log density has fallen this far. Far out, a marginal density is costly, and
# its gradient too rough to show a rise.
MAX_DROP, MAX_DROP_IF_MARGINAL = 250.0, 60.0
# A mode whose log mass is this far below another's does not count.
NEGLIGIBLE_LOG_MASS = 12.0
# The columns of the table of shapes. The last two each start a pair: the lower side, the upper.
CORRELATION, NEAR_STEEPNESS, FAR_STEEPNESS = 0, 1, 3


@compiled
def search_around_mode(
    evaluate: int,
    prepared: np.ndarray,
    mode: np.ndarray,
    mode_logp: float,
    cholesky: np.ndarray,
    is_marginal: bool,
    scaled_gradients: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return starting points that may lead to other modes, and the density's shape on each axis.

    Rays move one parameter with the others following it, as where a mixture prior has a second
    mode, and then with the others held. Signs are flipped and pairs swapped too, for symmetries.
    `scaled_gradients` has each contrast's gradient over its sd.

    The table of shapes has a row for each parameter. It holds the parameter's largest absolute
    correlation with a contrast, and then the steepness at the first two points of its ray, on each
    side. That is the distance at which a normal density would have fallen as far, over the actual
    distance, so it is below 1 in a heavy tail.
    """
    p = mode.size
    shapes = np.zeros((min(p, MAX_AXES), 5))
    starts, count = np.empty((MAX_STARTS + 1, p)), 0  # the last row takes any that are too many
    max_drop = MAX_DROP_IF_MARGINAL if is_marginal else MAX_DROP
    for axis in range(len(shapes)):
        # Both directions are one standard deviation long.
        others_held = np.zeros(p)
        others_held[axis] = 1 / np.sqrt(dot(cholesky[axis], cholesky[axis]))
        others_follow = cholesky_solve(cholesky, others_held)
        length = np.sqrt(others_follow[axis] * others_held[axis])
        for i in range(p):
            others_follow[i] /= length
        for contrast in range(len(scaled_gradients)):
            correlation = abs(dot(others_follow, scaled_gradients[contrast]))
            shapes[axis, CORRELATION] = max(shapes[axis, CORRELATION], correlation)

        directions_differ = others_held[axis] < 0.95 * others_follow[axis]
        for ray in range(4 if directions_differ else 2):
            follows, side = ray < 2, ray % 2
            direction, first = (others_follow, 0) if follows else (others_held, 1)
            z, previous_logp = FIRST_DISTANCE * (1 + first) * (2 * side - 1), mode_logp
            for k in range(first, MAX_POINTS_PER_RAY):
                point = shifted(mode, z, direction)
                output = call_evaluate(evaluate, point, prepared)
                logp = output[0]
                drop = mode_logp - logp if np.isfinite(logp) else np.inf
                if follows and k < 2:
                    column = (FAR_STEEPNESS if k else NEAR_STEEPNESS) + side
                    shapes[axis, column] = np.sqrt(2 * max(drop, 0.0)) / abs(z)
                rises_outwards = not is_marginal and z * dot(direction, output[1:]) > 0
                if drop < np.inf and (logp > previous_logp or rises_outwards):
                    copy_into(starts[count], point)
                    count, drop = min(count + 1, MAX_STARTS), np.inf
                if drop > max_drop and k:
                    break
                growth = 3 if directions_differ and follows and k else 2
                z, previous_logp = growth * z, logp

    for i in range(len(shapes)):
        for j in range(i, max(i + 1, min(p, MAX_PAIRED_AXES))):
            for swapped in range(1 + (i < j)):
                point = mode.copy()
                point[i], point[j] = (mode[j], mode[i]) if swapped else (-mode[i], -mode[j])
                normal_drop = squared_mahalanobis(point, mode, cholesky) / 2
                if normal_drop > 2 * NEGLIGIBLE_LOG_MASS:
                    drop = mode_logp - call_evaluate(evaluate, point, prepared)[0]
                    if drop < min(normal_drop / 8, 2 * NEGLIGIBLE_LOG_MASS):
                        copy_into(starts[count], point)
                        count = min(count + 1, MAX_STARTS)
    return starts[:count], shapes
