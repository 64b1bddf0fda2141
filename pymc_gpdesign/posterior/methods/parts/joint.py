"""The probability that several contrasts each lie in a region, from a Gaussian copula.

Each contrast keeps its own probits, however they were found, and the correlations are those at
the mode. The integral is by Genz's separation of variables, which also takes contrasts that are
linearly dependent, as the differences among three arms are. SciPy's takes milliseconds.
"""

import functools
import math

import numpy as np
from scipy.special import log_ndtr
from scipy.stats import qmc

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.common.tails import log_normal_mass
from pymc_gpdesign.posterior.model import BELOW, INSIDE, Event

# For an integral in one dimension, and in more.
FEWEST_POINTS, MOST_POINTS = 64, 256
# Below this a probability is left to the bounds that its parts give.
SMALLEST = 1e-250


def joint_log_mass(event: Event, probits: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """With the complement as the mass below. `probits` are over (data set, contrast, bound)."""
    contrasts, regions = np.array(event).T
    end = np.full((*probits.shape[:2], 1), np.inf)
    edges = np.concatenate([-end, probits, end], axis=2)
    low, high = (np.ascontiguousarray(edges[:, contrasts, regions + side]) for side in range(2))
    own = np.ascontiguousarray(correlations[:, contrasts][:, :, contrasts])
    masses = _each_row(low, high, own, _points(len(event)))
    log_mass = np.full((len(masses), 3), -np.inf)
    log_mass[:, [INSIDE, BELOW]] = np.log(np.maximum(masses, SMALLEST))
    if (tiny := masses < SMALLEST).any():
        with np.errstate(divide="ignore", invalid="ignore"):
            least = log_normal_mass(low, high).min(axis=1).clip(max=np.log(SMALLEST))
            tails = np.logaddexp.reduce(log_ndtr(np.hstack([low, -high])), axis=1)
        log_mass[tiny[:, 0], INSIDE], log_mass[tiny[:, 1], BELOW] = (
            least[tiny[:, 0]],
            tails[tiny[:, 1]],
        )
    return log_mass


@functools.cache
def _points(dimensions: int) -> np.ndarray:
    return qmc.Sobol(dimensions, scramble=False).random(MOST_POINTS)


@compiled
def _below(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


@compiled
def _probit(p: float) -> float:
    """Abramowitz and Stegun's 26.2.23, which is within 0.0005."""
    t = math.sqrt(-2 * math.log(max(min(p, 1 - p), 1e-300)))
    z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )
    return z if p > 0.5 else -z


@compiled
def _each_row(
    low: np.ndarray, high: np.ndarray, correlations: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """The probability inside and outside. The smaller is integrated, so that it is exact."""
    count, size = low.shape
    out, masses = np.full((count, 2), np.nan), np.empty(size)
    for i in range(count):
        order, known = np.arange(size), True
        for k in range(size):  # the narrowest first
            masses[k] = _below(high[i, k]) - _below(low[i, k])
            for j in range(k, 0, -1):
                if masses[order[j]] < masses[order[j - 1]]:
                    order[j], order[j - 1] = order[j - 1], order[j]
            known &= np.isfinite(masses[k] + correlations[i, k, k])
        if not known:
            continue
        inside = _box(low[i], high[i], correlations[i], order, points)
        outside = 1 - inside
        if inside > 0.5:
            outside = 0.0
            for k in range(size):  # the first to fail is k
                own, own_low, own_high = order[k::-1].copy(), low[i].copy(), high[i].copy()
                for ends in ((-np.inf, low[i, own[0]]), (high[i, own[0]], np.inf)):
                    own_low[own[0]], own_high[own[0]] = ends
                    if ends[0] < ends[1]:
                        outside += _box(own_low, own_high, correlations[i], own, points)
            inside = 1 - outside
        out[i, 0], out[i, 1] = inside, outside
    return out


@compiled
def _box(
    low: np.ndarray,
    high: np.ndarray,
    correlation: np.ndarray,
    order: np.ndarray,
    points: np.ndarray,
) -> float:
    size, rank = order.size, 0
    # Cholesky's factor without its empty columns. A row limits the last variable that it has.
    factor, last, pivots = (
        np.zeros((size, size)),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
    )
    for i in range(size):
        rest = 1.0
        for j in range(rank):
            entry = correlation[order[i], order[pivots[j]]]
            for k in range(j):
                entry -= factor[i, k] * factor[pivots[j], k]
            factor[i, j] = entry / factor[pivots[j], j]
            rest -= factor[i, j] ** 2
            last[i] = j if abs(factor[i, j]) > 1e-5 else last[i]
        if rest > 1e-8:
            factor[i, rank], last[i], pivots[rank], rank = math.sqrt(rest), rank, i, rank + 1
    count = 1 if rank == 1 else FEWEST_POINTS if rank == 2 else MOST_POINTS
    total, drawn = 0.0, np.zeros(rank)
    for point in range(count):
        weight = 1.0
        for j in range(rank):
            start, end = -np.inf, np.inf
            for i in range(size):
                if last[i] == j:
                    shift = 0.0
                    for k in range(j):
                        shift += factor[i, k] * drawn[k]
                    a = (low[order[i]] - shift) / factor[i, j]
                    b = (high[order[i]] - shift) / factor[i, j]
                    start, end = max(start, min(a, b)), min(end, max(a, b))
            sign = -1.0 if start > -end else 1.0  # in the nearer tail
            before = _below(min(sign * start, sign * end))
            mass = _below(max(sign * start, sign * end)) - before if start < end else 0.0
            weight *= mass
            if not weight:
                break
            if j + 1 < rank:
                drawn[j] = sign * _probit(before + mass * (points[point, j] + 0.5 / count))
        total += weight
    return total / count
