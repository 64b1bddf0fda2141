"""The marginal density of a hierarchical model, at a cost linear in the number of groups.

Given the shared parameters, each group's b effects get a normal approximation with mean m and
covariance SS'. It is fitted to the gradient at the 2b points m +- sqrt(b) S[:, c], and one
evaluation of the model serves all groups at once. The mean of the log density over those points,
plus log det S, is the log marginal density: exactly so for normal effects and outcomes. As the
approximation maximizes it, its gradient is the mean of the gradients there.

`prepare_marginal` and `evaluate_marginal` have a kernel's signatures, so the methods treat the
result as any other model. They exchange flat vectors:

- An approximation holds the shared parameters, and then (m[k], S[k, :]) for each effect k.
- A row holds a header, each parameter's position in the model's vector (the shared ones first), a
  starting point in that order, and the model's own row.
- A prepared row holds the header, the positions, two approximations to start from (the latest, and
  the one with the highest density so far), and the model's own prepared data.

References
----------
Opper and Archambeau (2009), "The variational Gaussian approximation revisited", for the
approximation. Arasaratnam and Haykin (2009), "Cubature Kalman filters", for the 2b points.
"""

import functools
from typing import Any

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.internals.of_numba import address_of
from pymc_gpdesign.posterior.compiler import (
    EVALUATE,
    PREPARE,
    Kernel,
    call_evaluate,
    call_prepare,
    evaluate_points,
)
from pymc_gpdesign.posterior.methods.parts.linear_algebra import copy_into

# The header: the addresses of the model's kernel, and the counts. Then comes its length.
MODEL_PREPARE, MODEL_EVALUATE, SHARED_COUNT, GROUP_COUNT, EFFECTS_PER_GROUP, HEADER = range(6)
# Once a row is prepared, its first entry holds the highest log density so far.
HIGHEST_LOGP = 0
MAX_ITERATIONS = 40
# How far an approximation may be from the next, in standard deviations over all effects together.
DENSITY_TOLERANCE, DRAW_TOLERANCE, LOOSEST_TOLERANCE = 2e-3, 2.0, 100.0


def marginal_rows(
    kernel: Kernel, rows: np.ndarray, starts: np.ndarray, order: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Return the rows that `prepare_marginal` takes, from those of the model's `kernel`.

    `order` has the positions of the shared parameters, and then of each group's effects.
    """
    header = [kernel.prepare, kernel.evaluate, order.size - groups.size, *groups.shape]
    common = np.array([*header, *order], float)
    return np.hstack([np.tile(common, (len(rows), 1)), starts[:, order], rows])


@functools.cache
def kernel_address(function: Any) -> int:
    """Return the address of `prepare_marginal`, `evaluate_marginal` or `draw_effects`."""
    function.compile((PREPARE if function is prepare_marginal else EVALUATE).args)
    return address_of(function)


@compiled
def prepare_marginal(row: np.ndarray) -> np.ndarray:
    """Return the prepared row, in which each effect has its starting value and an sd of 1."""
    shared, b = int(row[SHARED_COUNT]), int(row[EFFECTS_PER_GROUP])
    effects = int(row[GROUP_COUNT]) * b
    # A row has its starting point where a prepared row has its first approximation.
    first, length = HEADER + shared + effects, shared + effects * (1 + b)
    model_prepared = call_prepare(int(row[MODEL_PREPARE]), row[first + shared + effects :])
    out = np.zeros(first + 2 * length + model_prepared.size)
    copy_into(out, row[: first + shared])
    out[HIGHEST_LOGP] = -np.inf
    for i in range(effects):
        at = first + shared + i * (1 + b)
        out[at] = row[first + shared + i]
        out[at + 1 + i % b] = 1.0
    copy_into(out[first + length :], out[first : first + length])
    copy_into(out[first + 2 * length :], model_prepared)
    return out


@compiled
def _iterate(
    prepared: np.ndarray, current: np.ndarray, output: np.ndarray, improved: np.ndarray
) -> float:
    """Write the marginal kernel's `output` under the `current` approximation, and improve on that.

    Returns what the `improved` approximation would add to the log density, were the effects normal.
    """
    shared, groups = int(prepared[SHARED_COUNT]), int(prepared[GROUP_COUNT])
    b = int(prepared[EFFECTS_PER_GROUP])
    p, width, radius = shared + groups * b, 1 + b, np.sqrt(b)
    model_prepared = prepared[HEADER + p + 2 * current.size :]
    # Laid out like an approximation: the mean gradient for m and the curvature for S, both in the
    # coordinates that S whitens.
    whitened = np.zeros(current.size)
    x = np.empty(p)
    for i in range(output.size):
        output[i] = 0.0
    for point in range(2 * b):
        c, sign = point // 2, 2 * (point % 2) - 1
        for i in range(shared):
            x[int(prepared[HEADER + i])] = current[i]
        for i in range(p - shared):
            at = shared + i * width
            x[int(prepared[HEADER + shared + i])] = (
                current[at] + sign * radius * current[at + 1 + c]
            )
        model_output = call_evaluate(int(prepared[MODEL_EVALUATE]), x, model_prepared)
        output[0] += model_output[0] / (2 * b)
        output[shared + 1] = model_output[p + 1]
        for i in range(shared):
            position = int(prepared[HEADER + i])
            output[1 + i] += model_output[1 + position] / (2 * b)
            output[shared + 2 + i] = model_output[p + 2 + position]
        for group in range(groups):
            group_at = shared + group * b * width
            for k in range(b):
                gradient = model_output[1 + int(prepared[HEADER + shared + group * b + k])]
                for a in range(b):
                    term = current[group_at + k * width + 1 + a] * gradient
                    whitened[group_at + a * width] += term / (2 * b)
                    whitened[group_at + a * width + 1 + c] -= sign * term / (2 * radius)

    copy_into(improved, current)
    gain = 0.0
    for group in range(groups):
        group_at = shared + group * b * width
        # The curvature is factorized in place as LL'. S becomes S L^-T, and m takes a Newton step.
        for a in range(b):
            row_a = group_at + a * width
            for c in range(a):
                row_c = group_at + c * width
                entry = (whitened[row_a + 1 + c] + whitened[row_c + 1 + a]) / 2
                for k in range(c):
                    entry -= whitened[row_a + 1 + k] * whitened[row_c + 1 + k]
                entry = whitened[row_a + 1 + c] = entry / whitened[row_c + 1 + c]
                whitened[row_a + 1 + a] -= entry**2
                whitened[row_a] -= entry * whitened[row_c]
                for k in range(b):
                    row_k = group_at + k * width
                    improved[row_k + 1 + a] -= entry * improved[row_k + 1 + c]
                gain += entry**2 / 2
            # Where the log density is not concave, the sd is doubled.
            pivot = np.sqrt(whitened[row_a + 1 + a]) if whitened[row_a + 1 + a] > 0 else 0.5
            step = whitened[row_a] / pivot
            whitened[row_a], whitened[row_a + 1 + a] = step, pivot
            for k in range(b):
                row_k = group_at + k * width
                improved[row_k + 1 + a] /= pivot
                improved[row_k] += improved[row_k + 1 + a] * step
            output[0] += np.log(current[row_a + 1 + a])  # a term of log det S
            gain += (step**2 + pivot**2 - 1) / 2 - np.log(pivot)
    return gain


@compiled
def _fit_effects(
    prepared: np.ndarray, x: np.ndarray, start: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the marginal kernel's output at the shared parameters `x`, and the approximation.

    The iteration begins at the approximation `start`. The log density is NaN unless it converges.
    """
    current, improved, accepted = start.copy(), start.copy(), start.copy()
    copy_into(current, x)
    output, accepted_logp = np.empty(2 * x.size + 2), -np.inf
    for _ in range(MAX_ITERATIONS):
        gain = _iterate(prepared, current, output, improved)
        logp = output[0]
        # Far below the mode the density need not be exact.
        depth = 1.0
        if logp >= accepted_logp:
            depth = max(1.0, (prepared[HIGHEST_LOGP] - logp - gain) / 4)
        if 2 * gain < min(tolerance * depth**4, LOOSEST_TOLERANCE) ** 2 and np.isfinite(logp):
            output[0] += gain
            return output, improved
        if accepted_logp - 0.01 < logp < np.inf:
            accepted_logp = logp
            copy_into(accepted, current)
            copy_into(current, improved)
        elif accepted_logp > -np.inf:  # the last step was too long, so halve it
            for i in range(x.size, current.size):
                current[i] = (current[i] + accepted[i]) / 2
        else:
            break
    output[0] = np.nan
    return output, current


@compiled
def _stored_approximations(prepared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return views of the latest approximation, and of the one with the highest density."""
    shared, b = int(prepared[SHARED_COUNT]), int(prepared[EFFECTS_PER_GROUP])
    effects = int(prepared[GROUP_COUNT]) * b
    first, length = HEADER + shared + effects, shared + effects * (1 + b)
    return prepared[first : first + length], prepared[first + length : first + 2 * length]


@compiled
def evaluate_marginal(x: np.ndarray, prepared: np.ndarray) -> np.ndarray:
    """Return the log marginal density at the shared parameters `x`, as a kernel's output.

    The iteration starts from the nearer of the two approximations in `prepared`, and updates them.
    """
    latest, highest = _stored_approximations(prepared)
    latest_nearer_by = 0.0
    for i in range(x.size):
        latest_nearer_by += abs(x[i] - highest[i]) - abs(x[i] - latest[i])
    start = latest if latest_nearer_by > 0 else highest
    output, approximation = _fit_effects(prepared, x, start, DENSITY_TOLERANCE)
    if np.isfinite(output[0]):
        copy_into(latest, approximation)
    if output[0] > prepared[HIGHEST_LOGP]:
        prepared[HIGHEST_LOGP] = output[0]
        copy_into(highest, approximation)
    return output


@compiled
def draw_effects(x: np.ndarray, prepared: np.ndarray) -> np.ndarray:
    """Turn standard normal draws into effects from their approximation, for importance sampling.

    `x` has the shared parameters, then a standard normal draw for each effect. Returns the log of
    the model's density over the approximation's, the target, and all the model's parameters. The
    ratio's mean is the marginal density however rough the approximation, so the sampling is exact.
    """
    shared, b, p = int(prepared[SHARED_COUNT]), int(prepared[EFFECTS_PER_GROUP]), x.size
    highest = _stored_approximations(prepared)[1]
    approximation = _fit_effects(prepared, x[:shared], highest, DRAW_TOLERANCE)[1]
    out = np.zeros(2 + p)
    point = out[2:]
    for i in range(shared):
        point[int(prepared[HEADER + i])] = x[i]
    for i in range(p - shared):
        at, group_noise_at = shared + i * (1 + b), shared + i - i % b
        deviation = 0.0
        for c in range(b):
            deviation += approximation[at + 1 + c] * x[group_noise_at + c]
        point[int(prepared[HEADER + shared + i])] = approximation[at] + deviation
        out[0] += np.log(approximation[at + 1 + i % b]) + (x[shared + i] ** 2 - 1) / 2
    model_prepared = prepared[HEADER + p + 2 * approximation.size :]
    model_output = call_evaluate(int(prepared[MODEL_EVALUATE]), point, model_prepared)
    out[0] += model_output[0]
    out[1] = model_output[p + 1]
    return out


def skewness_of_effects(row: np.ndarray, x: np.ndarray) -> float:
    """Return the root mean square skewness of the effects, given the shared parameters `x`.

    Their normal approximation leaves it out.
    """
    shared, groups, b = x.size, int(row[GROUP_COUNT]), int(row[EFFECTS_PER_GROUP])
    p = shared + groups * b
    prepared = prepare_marginal(row)
    evaluate_marginal(x, prepared)
    approximation = _stored_approximations(prepared)[1]
    by_group = approximation[shared:].reshape(groups, b, -1)
    means, scales = by_group[:, :, 0], by_group[:, :, 1:]

    order = row[HEADER : HEADER + p].astype(int)
    point = np.empty(p)
    point[order] = np.append(x, means)
    model_prepared = prepared[HEADER + p + 2 * approximation.size :]
    [output] = evaluate_points(int(row[MODEL_EVALUATE]), model_prepared, point[None])
    gradients = output[1 + order[shared:]].reshape(groups, b)
    # At the approximation's mean, the whitened gradient is half the third derivative.
    whitened = np.einsum("jka,jk->ja", scales, gradients)
    return 2 * np.sqrt(np.mean(whitened**2))
