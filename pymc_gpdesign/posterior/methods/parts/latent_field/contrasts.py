"""Each contrast's distribution given the hyperparameters, as a component of its mixture."""

from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate
from pymc_gpdesign.posterior.methods.parts.integration.target_line import (
    select_contrast,
    z_at_target,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.curvature import factorize_curvature_at
from pymc_gpdesign.posterior.methods.parts.latent_field.envelope import (
    as_move,
    new_envelope,
    whitened,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.field import Field
from pymc_gpdesign.posterior.methods.parts.latent_field.mixture import MODE, SD, SKEWNESS
from pymc_gpdesign.posterior.methods.parts.linear_algebra import copy_into, dot, shifted

# The columns of `Lines.shapes`.
OFFSET, SECOND, THIRD, FOURTH = range(4)


class Contrasts(NamedTuple):
    """The contrasts whose posteriors are wanted.

    Attributes
    ----------
    weights, bounds : ndarray
        A row for each contrast, as in `Questions`.
    probits : ndarray
        Those of the quantiles that are wanted.
    are_linear : bool
        Whether the contrasts are linear in the unconstrained parameters.
    """

    weights: np.ndarray
    bounds: np.ndarray
    probits: np.ndarray
    are_linear: bool


class Lines(NamedTuple):
    """Each contrast's line through the field's mode at the hyperparameters' peak.

    Values of a contrast are given by their z on its line, so that the result is the same on any
    monotone scale.

    Attributes
    ----------
    mode : ndarray
        All the parameters at the peak.
    directions : ndarray
        Over (contrast, parameter): the move that adds 1 to z.
    values, sds : ndarray
        Each contrast's value at the mode, and its slope in z there.
    bounds : ndarray
        The z of each contrast's bounds.
    shapes : ndarray
        For each contrast, how far its density's mode lies from the mean by `laplace_correction`,
        and the higher derivatives there of its log density's excess over the normal one. They
        change little with the hyperparameters, so they are found once.
    """

    mode: np.ndarray
    directions: np.ndarray
    values: np.ndarray
    sds: np.ndarray
    bounds: np.ndarray
    shapes: np.ndarray


@compiled
def output_for(field: Field, contrasts: Contrasts, contrast: int) -> np.ndarray:
    """Make this contrast the kernel's target, and return the output at the field's mode."""
    select_contrast(field.evaluate, field.prepared, field.x, field.x, contrasts.weights[contrast])
    return call_evaluate(field.evaluate, field.x, field.prepared)


@compiled
def whitened_target(field: Field, output: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the target's gradient as a unit vector in standardized values, and the target's sd."""
    unit = whitened(field.structure, field.factor, output[field.x.size + 2 :])
    sd = np.sqrt(dot(unit, unit))
    for i in range(unit.size):
        unit[i] /= sd
    return unit, sd


@compiled
def lines_at_peak(field: Field, contrasts: Contrasts, mean: np.ndarray) -> Lines:
    """Return the lines through the field's present mode, where the standardized mean is `mean`."""
    count, p = len(contrasts.weights), field.x.size
    values, sds, bounds = np.zeros(count), np.zeros(count), np.zeros((count, 2))
    lines = Lines(field.x.copy(), np.zeros((count, p)), values, sds, bounds, np.zeros((count, 4)))
    for contrast in range(count):
        output = output_for(field, contrasts, contrast)
        unit, sds[contrast] = whitened_target(field, output)
        values[contrast], direction = output[p + 1], as_move(field.structure, field.factor, unit, p)
        copy_into(lines.directions[contrast], direction)
        for side in range(2):
            bound = contrasts.bounds[contrast, side]
            bounds[contrast, side] = _z_of(field, contrasts, lines, contrast, bound)
        if not field.is_normal:
            _fill_shape(field, output[p + 2 :], lines.shapes[contrast])
            lines.shapes[contrast, OFFSET] -= dot(unit, mean)
    return lines


@compiled
def _z_of(field: Field, contrasts: Contrasts, lines: Lines, contrast: int, value: float) -> float:
    """Return the z of a value of the contrast, which must be the kernel's present target."""
    z = (value - lines.values[contrast]) / lines.sds[contrast]
    if contrasts.are_linear or not np.isfinite(z):
        return z
    direction = lines.directions[contrast]
    return z_at_target(field.evaluate, field.prepared, lines.mode, direction, value, z)


@compiled
def _fill_shape(field: Field, target_gradient: np.ndarray, shape: np.ndarray) -> None:
    """Write the z of the target's mode, and the excess's derivatives there, from five points."""
    excess = np.empty(5)
    for k in range(5):
        excess[k] = _log_excess(field, target_gradient, k - 2.0)
    second = excess[1] - 2 * excess[2] + excess[3]
    third = (excess[4] - excess[0]) / 2 - (excess[3] - excess[1])
    first = (excess[3] - excess[1]) / 2 - third / 6
    mode = first / (1 - second)
    mode += third * mode**2 / 2
    shape[OFFSET], shape[SECOND], shape[THIRD] = mode, second + third * mode, third
    shape[FOURTH] = excess[0] - 2 * excess[2] + excess[4] - 4 * second


@compiled
def _log_excess(field: Field, target_gradient: np.ndarray, z: float) -> float:
    """Return the target's log density given the hyperparameters, less the standard normal's.

    It is taken `z` sds from the mode, up to a constant, with the rest of the field integrated out.
    See Tierney and Kadane (1986), "Accurate approximations for posterior moments and marginal
    densities".
    """
    structure, p = field.structure, field.x.size
    normal = whitened(structure, field.factor, target_gradient)
    point = shifted(
        field.x, z / np.sqrt(dot(normal, normal)), as_move(structure, field.factor, normal, p)
    )
    output = call_evaluate(field.evaluate, point, field.prepared)
    # One Newton step, which holds the target fixed, ends near the constrained mode.
    step = orthogonal_part(whitened(structure, field.factor, output[1:]), normal)
    point = shifted(point, 1.0, as_move(structure, field.factor, step, p))
    output, factor = call_evaluate(field.evaluate, point, field.prepared), new_envelope(structure)
    log_det = factorize_curvature_at(field, point, output, factor, 0.0)
    normal = whitened(structure, factor, target_gradient)
    step = orthogonal_part(whitened(structure, factor, output[1:]), normal)
    return output[0] + dot(step, step) / 2 - log_det - np.log(dot(normal, normal)) / 2 + z * z / 2


@compiled
def orthogonal_part(vector: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Return the part of a vector that is at right angles to `normal`."""
    return shifted(vector, -dot(vector, normal) / dot(normal, normal), normal)


@compiled
def components_at_mode(
    field: Field, contrasts: Contrasts, lines: Lines, mean: np.ndarray, correlations: np.ndarray
) -> np.ndarray:
    """Return each contrast's component at the field's present mode, and write their correlations.

    `mean` is the standardized field's, from `laplace_correction`.
    """
    count, p = len(contrasts.weights), field.x.size
    components, units = np.empty((count, 3)), np.empty((count, mean.size))
    for contrast in range(count):
        output = output_for(field, contrasts, contrast)
        unit, sd = whitened_target(field, output)
        copy_into(units[contrast], unit)
        z, slope = _z_of(field, contrasts, lines, contrast, output[p + 1]), lines.sds[contrast]
        if not contrasts.are_linear:
            line = lines.directions[contrast]
            on_line = call_evaluate(field.evaluate, shifted(lines.mode, z, line), field.prepared)
            slope = dot(line, on_line[p + 2 :])
        shape = lines.shapes[contrast]
        curvature = 1 - shape[SECOND]
        components[contrast, MODE] = z + (shape[OFFSET] + dot(unit, mean)) * sd / slope
        components[contrast, SD] = sd / slope / np.sqrt(curvature)
        components[contrast, SKEWNESS] = shape[THIRD] / curvature**1.5
    for a in range(len(correlations)):
        for b in range(len(correlations)):
            correlations[a, b] = dot(units[a], units[b])
    return components
