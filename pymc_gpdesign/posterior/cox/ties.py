"""Times that differ only by rounding error, which are ties as in R's `coxph`."""

import math

import numpy as np

from pymc_gpdesign.common.jit import compiled

# R's: the square root of the machine's precision.
TOLERANCE = 2.0**-26
# Continuous times fall that close now and then. They are left apart unless it is this unlikely.
CHANCE = 1e-6


@compiled
def _widest_tie(typical: float) -> float:
    """R's limit is absolute below 1, which would tie everything in very large units."""
    return TOLERANCE * max(typical, min(1.0, 100 * typical))


@compiled
def _time_of(key: np.uint64) -> float:
    return np.uint64(key >> np.uint64(1)).view(np.float64)


@compiled
def has_close_times(keys: np.ndarray) -> bool:
    """A quick screen, of the keys from `latest_first`."""
    if keys.size < 2:
        return False
    earlier, widest, close = keys[1:], _widest_tie(_time_of(keys[0])), False
    for i in range(earlier.size):
        gap = _time_of(keys[i]) - _time_of(earlier[i])
        close |= (gap > 0) & (gap <= widest)
    return close


def with_ties(time: np.ndarray) -> np.ndarray:
    tied, has_ties = tied_in_order(time, np.argsort(-time))
    return tied if has_ties else time


@compiled
def tied_in_order(time: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, bool]:
    """Each run of close times as the earliest of them, and whether chance cannot explain those."""
    total, distinct = 0.0, 0
    for i in range(order.size):
        if time[order[i]] < np.inf and (i == 0 or time[order[i]] < time[order[i - 1]]):
            total, distinct = total + time[order[i]], distinct + 1
    mean, tied = total / max(distinct, 1), time.copy()
    count, largest = 0, 0.0
    for i in range(order.size - 2, -1, -1):
        gap = time[order[i]] - time[order[i + 1]]
        if gap <= _widest_tie(mean):
            tied[order[i]] = tied[order[i + 1]]
            count, largest = count + (gap > 0), max(largest, gap)
    log_chance = count * np.log(distinct**2 * largest / mean) - math.lgamma(count + 1)
    return tied, log_chance < np.log(CHANCE)
