"""Correlations for a Gaussian copula that allow for the contrasts' joint skewness.

Each contrast's probit already allows for its own. In Edgeworth's expansion, the rest of a pair's
third cumulants acts as a change in their correlation, which depends on where their bounds meet.
"""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import aim, call_evaluate
from pymc_gpdesign.posterior.methods.parts.newton import copy_into, dot, shifted, solve

# The expansion is followed up to this probit, and this change in Fisher's z.
FARTHEST, LARGEST_CHANGE = 4.0, 0.3
# Contrasts that correlate more closely are one contrast.
CLOSEST = 0.995


@compiled
def allow_for_skewness(
    evaluate: int,
    prepared: np.ndarray,
    mode: np.ndarray,
    factor: np.ndarray,
    weights: np.ndarray,
    slopes: np.ndarray,
    sds: np.ndarray,
    probits: np.ndarray,
    correlations: np.ndarray,
) -> None:
    """Among the contrasts with one bound. `probits` are over (contrast, bound)."""
    edges = np.empty(len(correlations))
    for k in range(len(edges)):
        low, high = probits[k, 0], probits[k, 1]
        edge = high if low == -np.inf else low if high == np.inf else np.nan
        edges[k] = min(max(edge, -FARTHEST), FARTHEST) if np.isfinite(edge) else np.nan
    bounded = np.nonzero(np.isfinite(edges))[0]
    if len(bounded) < 2 or not weights.size:
        return
    third = _third_cumulants(evaluate, prepared, mode, factor, weights, slopes, sds, bounded)
    for i, first in enumerate(bounded):
        for second in bounded[:i]:
            rho, change = correlations[first, second], 0.0
            if not abs(rho) < CLOSEST:
                continue
            for a, b in ((first, second), (second, first)):
                left = third[a, b] - rho * (2 * third[a, a] + rho * third[b, b]) / 3
                change += left * (edges[a] - rho * edges[b]) / (2 * (1 - rho**2) ** 2)
            if np.isfinite(change):
                rho = np.tanh(np.arctanh(rho) + min(max(change, -LARGEST_CHANGE), LARGEST_CHANGE))
                correlations[first, second] = correlations[second, first] = rho


@compiled
def _third_cumulants(
    evaluate: int,
    prepared: np.ndarray,
    mode: np.ndarray,
    factor: np.ndarray,
    weights: np.ndarray,
    slopes: np.ndarray,
    sds: np.ndarray,
    among: np.ndarray,
) -> np.ndarray:
    """At (a, b), that of the standardized a, a and b: from the density, and the targets' bends."""
    p, third, lines = mode.size, np.zeros((len(sds), len(sds))), np.empty(slopes.shape)
    for a in among:
        copy_into(lines[a], solve(factor, slopes[a]))
    for b in among:
        aim(prepared, weights[b])
        for a in among:
            for sign in (-1.0, 1.0):
                there = call_evaluate(evaluate, shifted(mode, sign, lines[a]), prepared)
                slope, scale = there[p + 2 : 2 * p + 2], sign / sds[b]
                third[a, b] += dot(there[1 : p + 1], lines[b]) + scale * dot(slope, lines[a]) / 2
                for other in among[: len(among) * (a == b)]:
                    third[a, other] += scale * dot(slope, lines[other])
    return third
