"""Signs that the nested Laplace approximation is poor, at the hyperparameters' peak."""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.methods.parts.latent_field.conditional import (
    NORMAL_DISTANCE,
    NORMAL_TOLERANCE,
    cubature_point,
    departure_from_normal,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.contrasts import (
    FOURTH,
    SECOND,
    THIRD,
    Contrasts,
    Lines,
    orthogonal_part,
    output_for,
    whitened_target,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.envelope import as_move, whitened
from pymc_gpdesign.posterior.methods.parts.latent_field.field import Field, output_along
from pymc_gpdesign.posterior.methods.parts.latent_field.sampling import INTERVAL_PROBIT
from pymc_gpdesign.posterior.methods.parts.linear_algebra import dot, shifted

# The gradient's departure from a normal one's: right beside the mode, where it shows a wrong
# curvature, and about one sd away, where it shows kinks and steps.
MAX_NEAR_DEPARTURE, MAX_DEPARTURE = 0.1, 0.5
# The second, third and fourth derivatives of a contrast's log density, less the normal one's.
MAX_SECOND, MAX_THIRD, MAX_FOURTH = 0.3, 0.3, 0.3
# The error that may come from treating a contrast as a function of its z alone, in sds.
MAX_BEND_AT_BOUND, MAX_BEND_AT_QUANTILE = 0.06, 0.15
# No threshold lies this far out.
FAR_Z = 5.0
# How much heavier than normal a fixed effect's tails are, on the log scale, times its correlation
# with a contrast. They are judged at the second point of a ray, and each point is twice as far out.
MAX_TAIL_HEAVINESS = 0.12
FIRST_DISTANCE, POINTS_PER_RAY, MAX_DROP = 3.0, 5, 250.0
# Effects that are less correlated with a contrast cannot move it by much.
LEAST_CORRELATION = 0.1


@compiled
def has_right_curvature(field: Field) -> bool:
    """Return whether the field's factor agrees with the gradient, as it must for any answer."""
    if field.is_normal:
        return departure_from_normal(field, NORMAL_DISTANCE) < NORMAL_TOLERANCE
    return departure_from_normal(field, 1e-3) < MAX_NEAR_DEPARTURE


@compiled
def is_near_normal(field: Field, lines: Lines, fixed: np.ndarray) -> bool:
    """Return whether the field, and each contrast in it, is near enough to normal.

    `fixed` has the positions of the fixed effects, whose priors may be of any shape.
    """
    is_near = field.is_normal or departure_from_normal(field, np.sqrt(2.0)) < MAX_DEPARTURE
    for contrast in range(len(lines.shapes)):
        shape = lines.shapes[contrast]
        is_near &= abs(shape[SECOND]) < MAX_SECOND and abs(shape[THIRD]) < MAX_THIRD
        is_near &= abs(shape[FOURTH]) < MAX_FOURTH
    for position in fixed:
        is_near = is_near and _has_light_tails(field, lines, position)
    return is_near


@compiled
def has_flat_level_sets(field: Field, contrasts: Contrasts, lines: Lines) -> bool:
    """Return whether each contrast depends on little but its z, at its bounds and its interval."""
    are_flat = True
    for contrast in range(0 if contrasts.are_linear else len(lines.directions)):
        unit, _ = whitened_target(field, output_for(field, contrasts, contrast))
        direction = lines.directions[contrast]
        for side in range(2):
            bound, end = lines.bounds[contrast, side], (2 * side - 1) * INTERVAL_PROBIT
            if abs(bound) < FAR_Z:
                are_flat &= _bend(field, unit, direction, bound) < MAX_BEND_AT_BOUND
            are_flat &= _bend(field, unit, direction, end) < MAX_BEND_AT_QUANTILE
    return are_flat


@compiled
def _bend(field: Field, unit: np.ndarray, direction: np.ndarray, z: float) -> float:
    """Return the error, in sds, of taking the target's level set at z for a plane across its line.

    The set may be tilted, and it may be curved. `unit` is the line in standardized values.
    """
    p, on_line = field.x.size, output_along(field, z, direction)
    normal, sd = whitened_target(field, on_line)
    bias = 0.0
    for pair in range(3):
        point = orthogonal_part(cubature_point(unit.size, pair), normal)
        across = as_move(field.structure, field.factor, point, p)
        for side in (-1.0, 1.0):
            beside = output_along(field, side, shifted(across, side * z, direction))
            bias += (beside[p + 1] - on_line[p + 1]) / (6 * sd)
    return abs(z) * (1 - dot(unit, normal)) + abs(bias)


@compiled
def _has_light_tails(field: Field, lines: Lines, position: int) -> bool:
    """Return whether the density keeps falling as one effect moves, with the others following.

    It does not under a mixture prior, which gives heavy tails or another mode.
    """
    axis = np.zeros(field.x.size)
    axis[position] = 1.0
    unit = whitened(field.structure, field.factor, axis)
    sd, correlation = np.sqrt(dot(unit, unit)), 0.0
    for contrast in range(len(lines.directions)):
        correlation = max(correlation, abs(lines.directions[contrast, position]) / sd)
    if correlation < LEAST_CORRELATION:
        return True
    move = as_move(field.structure, field.factor, unit, axis.size)  # its length is `sd`
    mode_logp, heaviness = output_along(field, 0.0, move)[0], 0.0
    for side in (-1.0, 1.0):
        z, previous = side * FIRST_DISTANCE, 0.0
        for k in range(POINTS_PER_RAY):
            output = output_along(field, z / sd, move)
            drop = mode_logp - output[0] if np.isfinite(output[0]) else np.inf
            if drop < previous or (drop < np.inf and side * dot(move, output[1:]) > 0):
                return False
            if k == 1:
                heaviness -= min(np.log(np.sqrt(2 * drop) / abs(z)), 1.0) / 2
            if k and drop > MAX_DROP:
                break
            z, previous = 2 * z, drop
    return heaviness * correlation <= MAX_TAIL_HEAVINESS
