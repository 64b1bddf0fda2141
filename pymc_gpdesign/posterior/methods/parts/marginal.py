"""A hierarchical model with its groups integrated out, at a cost linear in their number.

Given the shared parameters, each group's block of b effects gets a normal distribution with mean m
and covariance SS'. It is fitted to the gradient at the 2b points m +- sqrt(b) S[:, c], and one
evaluation of the model serves all groups at once. The mean of the log density over those points,
plus log det S, is the log marginal density: exactly so for normal effects and outcomes. As that
fit maximizes it, its gradient is the mean of the gradients there.

These functions have a kernel's signatures, so the methods treat the result as any other model.
"""

import functools
from typing import Any

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import (
    EVALUATE,
    PREPARE,
    Kernel,
    call_evaluate,
    call_prepare,
    evaluate_points,
)
from pymc_gpdesign.posterior.internals.of_numba import address_of
from pymc_gpdesign.posterior.methods.parts.newton import copy_into

# A row starts with these, then has each parameter's position (the shared ones first), a starting
# point and the model's own row.
PREPARE_AT, EVALUATE_AT, SHARED, GROUPS, BLOCK, HEAD = range(6)
# Once prepared, the first holds the highest density so far. After the positions come two fits to
# start from, the latest and that highest one, each as the shared parameters and then the groups'
# rows (m[k], S[k, :]). The model's own prepared data come last.
PEAK = 0
MOST_SWEEPS = 40
# How far a fit may be from the next, in standard deviations and over all the effects together.
FOR_DENSITY, FOR_DRAWS, WIDEST_GAP = 2e-3, 2.0, 100.0


def marginal_rows(
    kernel: Kernel, rows: np.ndarray, starts: np.ndarray, order: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    head = [kernel.prepare, kernel.evaluate, order.size - groups.size, *groups.shape, *order]
    return np.hstack([np.tile(np.array(head, float), (len(rows), 1)), starts[:, order], rows])


@functools.cache
def address_for(function: Any) -> int:
    """Of `prepare_marginal`, `marginal_density` or `joint_draw`."""
    function.compile((PREPARE if function is prepare_marginal else EVALUATE).args)
    return address_of(function)


@compiled
def prepare_marginal(row: np.ndarray) -> np.ndarray:
    shared, block = int(row[SHARED]), int(row[BLOCK])
    effects = int(row[GROUPS]) * block
    fits, length = HEAD + shared + effects, shared + effects * (1 + block)
    inner = call_prepare(int(row[PREPARE_AT]), row[fits + shared + effects :])
    out = np.zeros(fits + 2 * length + inner.size)
    copy_into(out, row[: fits + shared])
    out[PEAK] = -np.inf
    for i in range(effects):
        at = fits + shared + i * (1 + block)
        out[at], out[at + 1 + i % block] = row[fits + shared + i], 1.0
    copy_into(out[fits + length :], out[fits : fits + length])
    copy_into(out[fits + 2 * length :], inner)
    return out


@compiled
def _sweep(prepared: np.ndarray, fit: np.ndarray, out: np.ndarray, better: np.ndarray) -> float:
    """Write the marginal kernel's output under `fit`, and a `better` fit.

    Returns what the better one would add to the log density, were the effects normal.
    """
    shared, groups, b = int(prepared[SHARED]), int(prepared[GROUPS]), int(prepared[BLOCK])
    p, width, root = shared + groups * b, 1 + b, np.sqrt(b)
    inner = prepared[HEAD + p + 2 * fit.size :]
    # Whitened by S, in rows like the fit's: the mean gradient, then the curvature.
    x, white = np.empty(p), np.zeros(fit.size)
    for i in range(out.size):
        out[i] = 0.0
    for corner in range(2 * b):
        c, sign = corner // 2, 2 * (corner % 2) - 1
        for i in range(shared):
            x[int(prepared[HEAD + i])] = fit[i]
        for i in range(p - shared):
            at = shared + i * width
            x[int(prepared[HEAD + shared + i])] = fit[at] + sign * root * fit[at + 1 + c]
        here = call_evaluate(int(prepared[EVALUATE_AT]), x, inner)
        out[0] += here[0] / (2 * b)
        out[shared + 1] = here[p + 1]
        for i in range(shared):
            out[1 + i] += here[1 + int(prepared[HEAD + i])] / (2 * b)
            out[shared + 2 + i] = here[p + 2 + int(prepared[HEAD + i])]
        for j in range(groups):
            first = shared + j * b * width
            for k in range(b):
                gradient = here[1 + int(prepared[HEAD + shared + j * b + k])]
                for a in range(b):
                    term = fit[first + k * width + 1 + a] * gradient
                    white[first + a * width] += term / (2 * b)
                    white[first + a * width + 1 + c] -= sign * term / (2 * root)
    copy_into(better, fit)
    gain = 0.0
    for j in range(groups):
        first = shared + j * b * width
        # With the curvature LL', in place: S becomes S L^-T, and m takes a Newton step.
        for a in range(b):
            own = first + a * width
            for c in range(a):
                other = first + c * width
                entry = (white[own + 1 + c] + white[other + 1 + a]) / 2
                for k in range(c):
                    entry -= white[own + 1 + k] * white[other + 1 + k]
                entry = white[own + 1 + c] = entry / white[other + 1 + c]
                white[own + 1 + a] -= entry**2
                white[own] -= entry * white[other]
                for k in range(b):
                    better[first + k * width + 1 + a] -= entry * better[first + k * width + 1 + c]
                gain += entry**2 / 2
            pivot = np.sqrt(white[own + 1 + a]) if white[own + 1 + a] > 0 else 0.5
            white[own + 1 + a], step = pivot, white[own] / pivot
            white[own] = step
            for k in range(b):
                better[first + k * width + 1 + a] /= pivot
                better[first + k * width] += better[first + k * width + 1 + a] * step
            out[0] += np.log(fit[own + 1 + a])
            gain += (step**2 + pivot**2 - 1) / 2 - np.log(pivot)
    return gain


@compiled
def _settle(
    prepared: np.ndarray, x: np.ndarray, start: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The marginal kernel's output at `x`, NaN if the fit does not settle, and the fit."""
    fit, better, good = start.copy(), start.copy(), start.copy()
    copy_into(fit, x)
    out, highest = np.empty(2 * x.size + 2), -np.inf
    for _ in range(MOST_SWEEPS):
        gain = _sweep(prepared, fit, out, better)
        # Far below the peak the density need not be exact.
        depth = max(1.0, (prepared[PEAK] - out[0] - gain) / 4) if out[0] >= highest else 1.0
        if 2 * gain < min(tolerance * depth**4, WIDEST_GAP) ** 2 and np.isfinite(out[0]):
            out[0] += gain
            return out, better
        if highest - 0.01 < out[0] < np.inf:
            highest = out[0]
            copy_into(good, fit)
            copy_into(fit, better)
        elif highest > -np.inf:
            for i in range(x.size, fit.size):
                fit[i] = (fit[i] + good[i]) / 2
        else:
            break
    out[0] = np.nan
    return out, fit


@compiled
def _fits(prepared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shared, effects = int(prepared[SHARED]), int(prepared[GROUPS] * prepared[BLOCK])
    at, length = HEAD + shared + effects, shared + effects * (1 + int(prepared[BLOCK]))
    return prepared[at : at + length], prepared[at + length : at + 2 * length]


@compiled
def marginal_density(x: np.ndarray, prepared: np.ndarray) -> np.ndarray:
    latest, highest = _fits(prepared)
    lead = 0.0
    for i in range(x.size):
        lead += abs(x[i] - highest[i]) - abs(x[i] - latest[i])
    out, fit = _settle(prepared, x, latest if lead > 0 else highest, FOR_DENSITY)
    if np.isfinite(out[0]):
        copy_into(latest, fit)
    if out[0] > prepared[PEAK]:
        prepared[PEAK] = out[0]
        copy_into(highest, fit)
    return out


@compiled
def joint_draw(x: np.ndarray, prepared: np.ndarray) -> np.ndarray:
    """`x` has the shared parameters, then a standard normal draw for each effect.

    Returns the log density over that of the effects' fit, the target, and the whole point. The
    ratio's mean is the marginal density however rough the fit, so importance sampling is exact.
    """
    shared, b, p = int(prepared[SHARED]), int(prepared[BLOCK]), x.size
    highest = _fits(prepared)[1]
    fit = _settle(prepared, x[:shared], highest, FOR_DRAWS)[1]
    out = np.zeros(2 + p)
    point = out[2:]
    for i in range(shared):
        point[int(prepared[HEAD + i])] = x[i]
    for i in range(p - shared):
        at, value = shared + i * (1 + b), 0.0
        for c in range(b):
            value += fit[at + 1 + c] * x[shared + i - i % b + c]
        point[int(prepared[HEAD + shared + i])] = fit[at] + value
        out[0] += np.log(fit[at + 1 + i % b]) + (x[shared + i] ** 2 - 1) / 2
    here = call_evaluate(int(prepared[EVALUATE_AT]), point, prepared[HEAD + p + 2 * fit.size :])
    out[0], out[1] = out[0] + here[0], here[p + 1]
    return out


def skewness_of_effects(row: np.ndarray, x: np.ndarray) -> float:
    """Root mean square, given the shared parameters `x`. A normal fit leaves it out."""
    prepared, groups, b = prepare_marginal(row), int(row[GROUPS]), int(row[BLOCK])
    marginal_density(x, prepared)
    fit = _fits(prepared)[1]
    order, blocks = (
        row[HEAD:][: x.size + groups * b].astype(int),
        fit[x.size :].reshape(groups, b, -1),
    )
    point = np.empty(order.size)
    point[order] = np.append(x, blocks[:, :, 0])
    inner = prepared[HEAD + order.size + 2 * fit.size :]
    [here] = evaluate_points(int(row[EVALUATE_AT]), inner, point[None])
    # At the fit's mean, the standardized slope is half the third derivative.
    slopes = np.einsum("jka,jk->ja", blocks[:, :, 1:], here[1 + order[x.size :]].reshape(groups, b))
    return 2 * np.sqrt(np.mean(slopes**2))
