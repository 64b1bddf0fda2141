"""The probability that several contrasts each lie in a region, from a Gaussian copula.

Each contrast keeps its marginal probits, however they were found, and the correlations are those at
the mode. The integral is by Genz's separation of variables, which also takes contrasts that are
linearly dependent, as the differences among three arms are. SciPy's version takes milliseconds,
which is too slow here.

References
----------
Genz (1992), "Numerical computation of multivariate normal probabilities".
Genz and Kwong (2000), "Numerical evaluation of singular multivariate normal distributions".
"""

import functools
import math

import numpy as np
from scipy.special import log_ndtr
from scipy.stats import qmc

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.common.tails import log_normal_mass
from pymc_gpdesign.posterior.model import BELOW, INSIDE, JointEvent

# The number of Sobol points for an integral in one dimension, and in more.
POINTS_IN_ONE_DIMENSION, POINTS = 64, 256
# A smaller probability is replaced by the bound that the marginal probabilities give.
MIN_PROBABILITY = 1e-250


def joint_log_mass(event: JointEvent, probits: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """Return each data set's log probability of the event, in the columns of `Fit.log_mass`.

    The event is the mass inside, its complement the mass below, and there is none above. `probits`
    are those of the probabilities below the bounds, over (data set, contrast, bound).
    """
    contrasts, regions = np.array(event).T
    infinity = np.full((*probits.shape[:2], 1), np.inf)
    edges = np.concatenate([-infinity, probits, infinity], axis=2)
    low = np.ascontiguousarray(edges[:, contrasts, regions])
    high = np.ascontiguousarray(edges[:, contrasts, regions + 1])
    event_correlations = np.ascontiguousarray(correlations[:, contrasts][:, :, contrasts])
    masses = _inside_and_outside(low, high, event_correlations, _sobol_points(len(event)))
    log_mass = np.full((len(masses), 3), -np.inf)
    log_mass[:, [INSIDE, BELOW]] = np.log(np.maximum(masses, MIN_PROBABILITY))
    if (underflows := masses < MIN_PROBABILITY).any():
        with np.errstate(divide="ignore", invalid="ignore"):
            least_marginal = log_normal_mass(low, high).min(axis=1)
            inside_bound = least_marginal.clip(max=np.log(MIN_PROBABILITY))
            sum_of_tails = np.logaddexp.reduce(log_ndtr(np.hstack([low, -high])), axis=1)
        tiny_inside, tiny_outside = underflows.T
        log_mass[tiny_inside, INSIDE] = inside_bound[tiny_inside]
        log_mass[tiny_outside, BELOW] = sum_of_tails[tiny_outside]
    return log_mass


@functools.cache
def _sobol_points(dimensions: int) -> np.ndarray:
    return qmc.Sobol(dimensions, scramble=False).random(POINTS)


@compiled
def _normal_cdf(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


@compiled
def _normal_quantile(p: float) -> float:
    """Return the standard normal quantile, to within 0.0005.

    This is formula 26.2.23 of Abramowitz and Stegun (1964), "Handbook of Mathematical Functions".
    """
    t = math.sqrt(-2 * math.log(max(min(p, 1 - p), 1e-300)))
    numerator = 2.515517 + t * (0.802853 + t * 0.010328)
    denominator = 1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    z = t - numerator / denominator
    return z if p > 0.5 else -z


@compiled
def _inside_and_outside(
    low: np.ndarray, high: np.ndarray, correlations: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Return for each data set the normal probabilities inside and outside its box.

    The smaller of the two is integrated, so that it is accurate however small it is.
    """
    count, size = low.shape
    out, marginals = np.full((count, 2), np.nan), np.empty(size)
    for i in range(count):
        order, is_finite = np.arange(size), True
        for k in range(size):  # an insertion sort, which puts the least likely interval first
            marginals[k] = _normal_cdf(high[i, k]) - _normal_cdf(low[i, k])
            for j in range(k, 0, -1):
                if marginals[order[j]] < marginals[order[j - 1]]:
                    order[j], order[j - 1] = order[j - 1], order[j]
            is_finite &= np.isfinite(marginals[k] + correlations[i, k, k])
        if not is_finite:
            continue
        inside = _box_probability(low[i], high[i], correlations[i], order, points)
        outside = 1 - inside
        if inside > 0.5:
            # Add up the disjoint boxes in which the k-th contrast is the first to lie outside.
            outside = 0.0
            for k in range(size):
                contrast, box_order = order[k], order[k::-1].copy()
                box_low, box_high = low[i].copy(), high[i].copy()
                for tail in ((-np.inf, low[i, contrast]), (high[i, contrast], np.inf)):
                    box_low[contrast], box_high[contrast] = tail
                    if tail[0] < tail[1]:
                        outside += _box_probability(
                            box_low, box_high, correlations[i], box_order, points
                        )
            inside = 1 - outside
        out[i, 0], out[i, 1] = inside, outside
    return out


@compiled
def _box_probability(
    low: np.ndarray,
    high: np.ndarray,
    correlation: np.ndarray,
    order: np.ndarray,
    points: np.ndarray,
) -> float:
    """Return the probability that the normal variables in `order` all lie within their limits."""
    size, rank = order.size, 0
    # The Cholesky factor without its empty columns writes each variable in terms of `rank`
    # independent ones. Its limits apply to the last of those that it involves.
    cholesky = np.zeros((size, size))
    last_column, pivot_rows = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for i in range(size):
        residual_variance = 1.0
        for j in range(rank):
            entry = correlation[order[i], order[pivot_rows[j]]]
            for k in range(j):
                entry -= cholesky[i, k] * cholesky[pivot_rows[j], k]
            cholesky[i, j] = entry / cholesky[pivot_rows[j], j]
            residual_variance -= cholesky[i, j] ** 2
            if abs(cholesky[i, j]) > 1e-5:
                last_column[i] = j
        if residual_variance > 1e-8:
            cholesky[i, rank] = math.sqrt(residual_variance)
            last_column[i], pivot_rows[rank] = rank, i
            rank += 1

    count = 1 if rank == 1 else POINTS_IN_ONE_DIMENSION if rank == 2 else POINTS
    total, drawn = 0.0, np.zeros(rank)
    for point in range(count):
        weight = 1.0
        for j in range(rank):
            start, end = -np.inf, np.inf  # of the j-th independent variable, given those before it
            for i in range(size):
                if last_column[i] == j:
                    shift = 0.0
                    for k in range(j):
                        shift += cholesky[i, k] * drawn[k]
                    a = (low[order[i]] - shift) / cholesky[i, j]
                    b = (high[order[i]] - shift) / cholesky[i, j]
                    start, end = max(start, min(a, b)), min(end, max(a, b))
            sign = -1.0 if start > -end else 1.0  # reflects into the lower tail, for precision
            below = _normal_cdf(min(sign * start, sign * end))
            mass = _normal_cdf(max(sign * start, sign * end)) - below if start < end else 0.0
            weight *= mass
            if not weight:
                break
            if j + 1 < rank:
                uniform = points[point, j] + 0.5 / count
                drawn[j] = sign * _normal_quantile(below + mass * uniform)
        total += weight
    return total / count
