"""Times that differ only by rounding error, which are ties as in R's `coxph`."""

import math

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.cox.ranking import latest_first

# R's: the square root of the machine's precision.
TOLERANCE = 2.0**-26
# Continuous times fall that close now and then. They are left apart unless it is this unlikely.
CHANCE = 1e-6


@compiled
def _widest_tie(typical: float) -> float:
    """R's limit is absolute below 1, which would tie everything in very large units."""
    return TOLERANCE * max(typical, min(1.0, 100 * typical))


@compiled
def has_close_times(keys: np.ndarray) -> bool:
    """A quick screen, of the keys from `latest_first`."""
    if keys.size < 2:
        return False
    bits = np.empty(keys.size, np.uint64)
    for i in range(keys.size):
        bits[i] = keys[i] >> np.uint64(1)
    times, close = bits.view(np.float64), False
    earlier, widest = times[1:], _widest_tie(times[0])
    for i in range(earlier.size):
        gap = times[i] - earlier[i]
        close |= (gap > 0) & (gap <= widest)
    return close


@compiled
def with_ties(time: np.ndarray) -> np.ndarray:
    """Each run of close times becomes the earliest of them."""
    order = latest_first(time, np.zeros(time.size))[0]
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
    return tied if log_chance < np.log(CHANCE) else time
