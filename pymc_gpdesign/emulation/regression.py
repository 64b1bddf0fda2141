"""A quadratic regression that selects its own terms, and knows its error.

References
----------
Tipping (2001), "Sparse Bayesian learning and the relevance vector machine".
"""

import itertools
from typing import NamedTuple

import numpy as np

# The features with the largest linear effects also enter in products.
MULTIPLIED_FEATURES = 7
PENALTY_UPDATES = 20
# As a share of the values' sd. A closer fit would keep needless terms, which extrapolate wildly.
LEAST_NOISE = 0.005
# Beyond this many sds, a residual has less weight (Huber).
OUTLYING = 3.0


class Prediction(NamedTuple):
    """Predicted values, and the sd of each one's error. The rows that were fitted come first.

    Each of those is predicted from the others alone, so its error is like that of a new row.
    """

    values: np.ndarray
    sds: np.ndarray


def predict(features: np.ndarray, known: np.ndarray, scales: np.ndarray) -> Prediction:
    """Predict a value for each row of features, of which the first rows have the `known` ones.

    The errors of those are taken to be in proportion to their `scales`, and the returned sds are
    for a scale of 1.
    """
    count, spread = len(known), known.std()
    if not spread:
        return Prediction(np.full(len(features), known[0]), np.zeros(len(features)))
    target, weights = (known - known.mean()) / spread, scales**-2.0
    linear = _standardized(features, count)
    linear = np.column_stack([np.ones(len(linear)), linear])
    effects = np.abs(_ridge(linear[:count], target, weights)[0][1:])
    strongest = 1 + np.argsort(-effects, kind="stable")[:MULTIPLIED_FEATURES]
    pairs = itertools.combinations_with_replacement(strongest, 2)
    terms = np.column_stack([linear, *(linear[:, a] * linear[:, b] for a, b in pairs)])

    residuals = (target - terms[:count] @ _ridge(terms[:count], target, weights)[0]) / scales
    limit = OUTLYING * np.sqrt(np.mean(residuals**2)) + LEAST_NOISE
    weights = weights * limit / np.maximum(np.abs(residuals), limit)
    coefficients, inverse = _ridge(terms[:count], target, weights)
    values, variances = terms @ coefficients, ((terms @ inverse) * terms).sum(axis=1)
    leverages = np.minimum(variances[:count] * weights, 0.99)
    values[:count] = target - (target - values[:count]) / (1 - leverages)
    variances[:count] /= 1 - leverages
    inflations = np.sqrt(1 + variances.clip(min=0) * np.median(weights))
    noise = np.sqrt(np.mean(((target - values[:count]) / scales / inflations[:count]) ** 2))
    return Prediction(known.mean() + spread * values, spread * noise * inflations)


def _standardized(features: np.ndarray, count: int) -> np.ndarray:
    """Return the features that vary among the first `count` rows, scaled to those rows."""
    means, sds = features[:count].mean(axis=0), features[:count].std(axis=0)
    varies = sds > 1e-7 * np.abs(means)
    return (features[:, varies] - means[varies]) / sds[varies]


def _ridge(
    terms: np.ndarray, target: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients, and the inverse of the penalized cross products.

    Each term has its own penalty, which maximizes the marginal likelihood. A needless term gets
    such a large one that it drops out.
    """
    weighted = terms.T * weights
    products, moments, penalties = weighted @ terms, weighted @ target, np.full(len(weighted), 0.1)
    for _ in range(PENALTY_UPDATES):
        inverse = np.linalg.inv(products + np.diag(penalties))
        coefficients, freedom = inverse @ moments, 1 - penalties * inverse.diagonal()
        squares = weights @ (target - terms @ coefficients) ** 2
        variance = squares / max(len(target) - freedom.sum(), 1) + LEAST_NOISE**2
        penalties = (freedom * variance / (coefficients**2 + 1e-30)).clip(LEAST_NOISE**2, 1e9)
    return coefficients, inverse
