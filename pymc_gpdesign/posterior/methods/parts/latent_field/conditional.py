"""The latent field given the hyperparameters: its mode, and Laplace's integral over it."""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate
from pymc_gpdesign.posterior.methods.parts.latent_field.curvature import (
    factorize_curvature_at,
    new_basis,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.envelope import (
    as_move,
    new_envelope,
    whitened,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.field import Field, irregular, output_along
from pymc_gpdesign.posterior.methods.parts.latent_field.structure import Structure
from pymc_gpdesign.posterior.methods.parts.linear_algebra import copy_into, dot, shifted

MAX_CURVATURES, MAX_STEPS, MAX_HALVINGS = 20, 12, 30
MAX_DAMPING = 1e4
# The squared distance from the field's mode at which its search may end, in standard deviations:
# while the hyperparameters' peak is sought, and for a draw of them.
ROUGH, FINE = 0.05, 2e-3
# A field is normal if its gradient departs from a normal one's by less than this share, this far
# from the mode.
NORMAL_TOLERANCE, NORMAL_DISTANCE = 1e-4, 4.0
# Further from its mode, rounding would spoil the single step that a normal field takes.
MAX_NORMAL_DECREMENT = 1e8


@compiled
def field_at_start(
    evaluate: int,
    prepared: np.ndarray,
    structure: Structure,
    hyperparameters: np.ndarray,
    x: np.ndarray,
) -> tuple[Field, np.ndarray, float]:
    """Return the field at its mode, the hyperparameters' values in `x`, and their log density."""
    factor, scales = new_envelope(structure), np.full(structure.positions.size, 0.01)
    values, basis = np.empty(hyperparameters.size), new_basis(structure, scales, False)
    for k in range(values.size):
        values[k] = x[hyperparameters[k]]
    field = Field(evaluate, prepared, structure, hyperparameters, x, factor, scales, False, basis)
    logp = log_marginal(field, values, ROUGH)
    if departure_from_normal(field, NORMAL_DISTANCE) < NORMAL_TOLERANCE:
        basis = new_basis(structure, scales, True)
        field = Field(
            evaluate, prepared, structure, hyperparameters, x, factor, scales, True, basis
        )
    return field, values, logp


@compiled
def log_marginal(field: Field, values: np.ndarray, tolerance: float) -> float:
    """Return the log density of these values of the hyperparameters, by Laplace's method.

    The field moves to its mode, to within a squared distance of `tolerance` standard deviations. If
    there is none the answer is minus infinity, and the field keeps its values.
    """
    structure, x = field.structure, field.x
    for k in range(values.size):
        x[field.hyperparameters[k]] = values[k]
    before, output = x.copy(), call_evaluate(field.evaluate, x, field.prepared)
    has_factor = field.factor[-1] > 0 and not field.is_normal
    for _ in range(MAX_CURVATURES):
        if not np.isfinite(output[0]):
            break
        if has_factor:  # steps with an older factor cost far less than a new one
            output = _climb(field, output, tolerance / 4)
        log_det, damping = np.nan, 0.0
        while np.isnan(log_det) and damping < MAX_DAMPING:
            log_det = factorize_curvature_at(field, x, output, field.factor, damping)
            is_concave, damping = damping == 0, max(8 * damping, 0.5)
        if np.isnan(log_det):
            break
        gradient, has_factor = whitened(structure, field.factor, output[1:]), True
        decrement = dot(gradient, gradient)
        if is_concave and decrement < (MAX_NORMAL_DECREMENT if field.is_normal else tolerance):
            copy_into(x, shifted(x, 1.0, as_move(structure, field.factor, gradient, x.size)))
            return output[0] + decrement / 2 - log_det
    copy_into(x, before)
    field.factor[-1] = 0.0  # marks the factor as unusable
    return -np.inf


@compiled
def _climb(field: Field, output: np.ndarray, tolerance: float) -> np.ndarray:
    """Take Newton steps with the present factor while they serve, and return the last output."""
    previous = np.inf
    for _ in range(MAX_STEPS):
        gradient = whitened(field.structure, field.factor, output[1:])
        decrement = dot(gradient, gradient)
        if not tolerance < decrement < previous / 2:
            break
        step = as_move(field.structure, field.factor, gradient, field.x.size)
        length, previous = 1.0, decrement
        for _ in range(MAX_HALVINGS):
            candidate = output_along(field, length, step)
            if output[0] + 0.1 * length * decrement <= candidate[0] < np.inf:
                copy_into(field.x, shifted(field.x, length, step))
                output = candidate
                break
            length /= 2
    return output


@compiled
def departure_from_normal(field: Field, distance: float) -> float:
    """Return how far the gradient is from a normal density's, so many sds from the mode.

    It is a root mean square, relative to that gradient, with every latent value moved at once.
    """
    z = np.empty(field.scales.size)
    for i in range(z.size):
        z[i] = distance * irregular(i)
    move = as_move(field.structure, field.factor, z, field.x.size)
    change = shifted(output_along(field, 1.0, move), -1.0, output_along(field, 0.0, move))
    gap = shifted(whitened(field.structure, field.factor, change[1:]), 1.0, z)
    return np.sqrt(dot(gap, gap) / dot(z, z))


@compiled
def cubature_point(count: int, pair: int) -> np.ndarray:
    """Return one of three points in standardized values, which with their negatives form a rule.

    Over the six points each value takes the nodes of the three-point Gauss-Hermite rule.
    """
    z = np.zeros(count)
    for i in range(pair, count, 3):
        z[i] = np.sqrt(3.0) if irregular(i) > 0 else -np.sqrt(3.0)
    return z


@compiled
def laplace_correction(field: Field) -> tuple[float, np.ndarray]:
    """Return the second-order term of Laplace's log integral, and the standardized field's mean.

    The term is the mean of the log density's excess over the normal one, plus half its variance.
    See Shun and McCullagh (1995), "Laplace approximation of high dimensional integrals".
    """
    structure, count = field.structure, field.scales.size
    mean_excess, mean_square, mean_gradient = 0.0, 0.0, np.zeros(count)
    if field.is_normal:
        return 0.0, mean_gradient
    mode_logp = call_evaluate(field.evaluate, field.x, field.prepared)[0]
    for pair in range(3):
        z = cubature_point(count, pair)
        move = as_move(structure, field.factor, z, field.x.size)
        both = shifted(output_along(field, 1.0, move), 1.0, output_along(field, -1.0, move))
        mean_excess += ((both[0] + dot(z, z)) / 2 - mode_logp) / 3
        # Twice the gradient of the cubic part of the excess.
        gradient = whitened(structure, field.factor, both[1:])
        mean_square += dot(gradient, gradient) / 12
        mean_gradient = shifted(mean_gradient, 1 / 6, gradient)
    # By Stein's lemma, the variance of a cubic follows from its gradient's first two moments, and
    # the first is also how far the mean lies from the mode.
    linear_part = dot(mean_gradient, mean_gradient)
    variance = linear_part + (mean_square - linear_part) / 3
    return mean_excess + variance / 2, mean_gradient
