"""Correlations for a Gaussian copula that allow for the contrasts' joint skewness.

Each contrast's probit already allows for its marginal skewness. In Edgeworth's expansion, the rest
of a pair's third cumulants acts as a change in their correlation, which depends on where their
bounds meet.
"""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import aim, call_evaluate
from pymc_gpdesign.posterior.methods.parts.linear_algebra import (
    cholesky_solve,
    copy_into,
    dot,
    shifted,
)

# The expansion is followed up to this probit, and this change in Fisher's z.
MAX_PROBIT, MAX_CHANGE = 4.0, 0.3
# Contrasts that correlate more closely are one contrast.
MAX_CORRELATION = 0.995


@compiled
def adjust_correlations_for_skewness(
    evaluate: int,
    prepared: np.ndarray,
    mode: np.ndarray,
    cholesky: np.ndarray,
    weights: np.ndarray,
    scaled_gradients: np.ndarray,
    sds: np.ndarray,
    probits: np.ndarray,
    correlations: np.ndarray,
) -> None:
    """Adjust, in place, the correlations among the contrasts that have exactly one finite bound.

    `scaled_gradients` has each contrast's gradient over its sd. `probits` are those of the
    probabilities below the bounds, over (contrast, bound).
    """
    bound_probits = np.empty(len(correlations))
    for k in range(len(bound_probits)):
        low, high = probits[k, 0], probits[k, 1]
        probit = high if low == -np.inf else low if high == np.inf else np.nan
        clipped = min(max(probit, -MAX_PROBIT), MAX_PROBIT)
        bound_probits[k] = clipped if np.isfinite(probit) else np.nan
    one_sided = np.nonzero(np.isfinite(bound_probits))[0]
    if len(one_sided) < 2 or not weights.size:
        return
    cumulants = _third_cumulants(
        evaluate, prepared, mode, cholesky, weights, scaled_gradients, sds, one_sided
    )
    for i, first in enumerate(one_sided):
        for second in one_sided[:i]:
            rho, change = correlations[first, second], 0.0
            if not abs(rho) < MAX_CORRELATION:
                continue
            for a, b in ((first, second), (second, first)):
                from_margins = rho * (2 * cumulants[a, a] + rho * cumulants[b, b]) / 3
                excess = cumulants[a, b] - from_margins
                residual = bound_probits[a] - rho * bound_probits[b]
                change += excess * residual / (2 * (1 - rho**2) ** 2)
            if np.isfinite(change):
                rho = np.tanh(np.arctanh(rho) + min(max(change, -MAX_CHANGE), MAX_CHANGE))
                correlations[first, second] = correlations[second, first] = rho


@compiled
def _third_cumulants(
    evaluate: int,
    prepared: np.ndarray,
    mode: np.ndarray,
    cholesky: np.ndarray,
    weights: np.ndarray,
    scaled_gradients: np.ndarray,
    sds: np.ndarray,
    contrasts: np.ndarray,
) -> np.ndarray:
    """Return at (a, b) the joint cumulant of the standardized contrasts a, a and b.

    It has a part from the log density's third derivatives, and one from the contrasts' second. Both
    are differences of gradients, one standard deviation to each side of the mode.
    """
    p = mode.size
    cumulants = np.zeros((len(sds), len(sds)))
    directions = np.empty(scaled_gradients.shape)
    for a in contrasts:
        copy_into(directions[a], cholesky_solve(cholesky, scaled_gradients[a]))
    for b in contrasts:
        aim(prepared, weights[b])
        for a in contrasts:
            for sign in (-1.0, 1.0):
                output = call_evaluate(evaluate, shifted(mode, sign, directions[a]), prepared)
                gradient, target_gradient = output[1 : p + 1], output[p + 2 : 2 * p + 2]
                scale = sign / sds[b]
                from_density = dot(gradient, directions[b])
                from_contrast = scale * dot(target_gradient, directions[a]) / 2
                cumulants[a, b] += from_density + from_contrast
                if a == b:
                    for other in contrasts:
                        cumulants[a, other] += scale * dot(target_gradient, directions[other])
    return cumulants
