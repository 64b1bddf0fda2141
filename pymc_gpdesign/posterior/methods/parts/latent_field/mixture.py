"""A contrast's posterior as a mixture, with a component for each draw of the hyperparameters.

A component is a row of (mode, sd, skewness). With w = (value - mode) / sd, the probit of the
probability below a value is w - skewness * (w^2 + 2) / 6 to first order.
"""

import math

import numpy as np

from pymc_gpdesign.common.jit import compiled

MODE, SD, SKEWNESS = range(3)
# Beyond this many sds the skewness has no further effect, which keeps the probits in order.
SKEWED_RANGE = 4.0


@compiled
def _probit(component: np.ndarray, value: float) -> float:
    w = (value - component[MODE]) / component[SD]
    return w - component[SKEWNESS] * (min(w * w, SKEWED_RANGE**2) + 2) / 6


@compiled
def _normal_cdf(z: float) -> float:
    return math.erfc(-z / np.sqrt(2.0)) / 2


@compiled
def _mean(component: np.ndarray) -> float:
    return component[MODE] + component[SD] * component[SKEWNESS] / 2


@compiled
def mean_and_sd(components: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Return the mixture's mean and standard deviation."""
    mean, square = 0.0, 0.0
    for s in range(weights.size):
        centre = _mean(components[s])
        mean += weights[s] * centre
        square += weights[s] * (centre**2 + components[s, SD] ** 2)
    return mean, np.sqrt(square - mean**2)


@compiled
def log_tail(components: np.ndarray, weights: np.ndarray, value: float, side: float) -> float:
    """Return the log probability below the value if `side` is 1, and above it if that is -1."""
    total = -np.inf
    for s in range(weights.size):
        z = side * _probit(components[s], value)
        # Far out the probability would underflow, and Mills's ratio takes over.
        term = np.log(_normal_cdf(z)) if z > -30 else -z * z / 2 - np.log(-z * np.sqrt(2 * np.pi))
        total = np.logaddexp(total, np.log(weights[s]) + term)
    return total


@compiled
def probability_and_error(
    components: np.ndarray, weights: np.ndarray, value: float
) -> tuple[float, float, float]:
    """Return the probability below a value, its Monte Carlo error, and the density there.

    The error is that of independent draws. Those of a Sobol sequence do better.
    """
    below, probability, density = np.empty(weights.size), 0.0, 0.0
    for s in range(weights.size):
        z = _probit(components[s], value)
        below[s] = _normal_cdf(z)
        probability += weights[s] * below[s]
        density += weights[s] * np.exp(-z * z / 2) / (components[s, SD] * np.sqrt(2 * np.pi))
    variance = 0.0
    for s in range(weights.size):
        variance += (weights[s] * (below[s] - probability)) ** 2
    return probability, np.sqrt(variance), density


@compiled
def quantile(components: np.ndarray, weights: np.ndarray, probit: float) -> float:
    """Return the value below which the probability has this probit, by Newton's method."""
    mean, sd = mean_and_sd(components, weights)
    value, level, low, high = mean + probit * sd, _normal_cdf(probit), -np.inf, np.inf
    for _ in range(50):
        probability, _, density = probability_and_error(components, weights, value)
        low, high = (value, high) if probability < level else (low, value)
        step = min(max((level - probability) / density, -sd), sd)
        if not abs(step) > 1e-4 * sd:
            break
        value = value + step if low < value + step < high else (low + high) / 2
    return value


@compiled
def fill_mixture_correlations(
    components: np.ndarray, within: np.ndarray, weights: np.ndarray, correlations: np.ndarray
) -> None:
    """Write the contrasts' correlations, from those `within` each draw, unless the table is empty.

    `components` is over (contrast, draw, value).
    """
    for a in range(len(correlations)):
        correlations[a, a] = 1.0
        mean_a, sd_a = mean_and_sd(components[a], weights)
        for b in range(a):
            (mean_b, sd_b), covariance = mean_and_sd(components[b], weights), 0.0
            for s in range(weights.size):
                first, second = components[a, s], components[b, s]
                between = (_mean(first) - mean_a) * (_mean(second) - mean_b)
                covariance += weights[s] * (between + within[s, a, b] * first[SD] * second[SD])
            correlations[a, b] = correlations[b, a] = covariance / (sd_a * sd_b)
