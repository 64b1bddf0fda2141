"""Treats times that differ only by rounding error as ties, as R's `coxph` does."""

import math

import numpy as np

from pymc_gpdesign.common.jit import compiled

# R's relative tolerance: the square root of the machine's precision.
TOLERANCE = 2.0**-26
# Continuous times fall that close now and then. They are merged only if the probability of so many
# close pairs, by chance, is below this.
MAX_CHANCE = 1e-6


@compiled
def _tie_tolerance(typical_time: float) -> float:
    """Return the widest gap that counts as a tie among times of this typical size.

    R's tolerance is absolute for times below 1, which would tie all times that are measured in very
    large units. Here it shrinks again for times below 0.01.
    """
    return TOLERANCE * max(typical_time, min(1.0, 100 * typical_time))


@compiled
def _time_of(key: np.uint64) -> float:
    """Return the time that a key from `latest_first` encodes."""
    return np.uint64(key >> np.uint64(1)).view(np.float64)


@compiled
def has_close_times(keys: np.ndarray) -> bool:
    """Return whether any two unequal times might be ties, from the keys of `latest_first`.

    It is a quick screen, which `merge_close_times` must confirm.
    """
    if keys.size < 2:
        return False
    tolerance = _tie_tolerance(_time_of(keys[0]))
    earlier, any_close = keys[1:], False
    for i in range(earlier.size):
        gap = _time_of(keys[i]) - _time_of(earlier[i])
        any_close |= (gap > 0) & (gap <= tolerance)
    return any_close


def merge_near_ties(time: np.ndarray) -> np.ndarray:
    """Return the times, with those that differ only by rounding error made equal."""
    merged, has_ties = merge_close_times(time, np.argsort(-time))
    return merged if has_ties else time


@compiled
def merge_close_times(time: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the times with each run of close ones set to its earliest, and whether to use them.

    They are to be used if chance cannot explain so many close pairs. `order` ranks the times from
    the latest to the earliest.
    """
    total, n_distinct = 0.0, 0
    for i in range(order.size):
        if time[order[i]] < np.inf and (i == 0 or time[order[i]] < time[order[i - 1]]):
            total, n_distinct = total + time[order[i]], n_distinct + 1
    mean_time, merged = total / max(n_distinct, 1), time.copy()
    n_close, largest_gap = 0, 0.0
    for i in range(order.size - 2, -1, -1):
        gap = time[order[i]] - time[order[i + 1]]
        if gap <= _tie_tolerance(mean_time):
            merged[order[i]] = merged[order[i + 1]]
            n_close, largest_gap = n_close + (gap > 0), max(largest_gap, gap)
    # By chance, the number of such pairs is about Poisson, so at least n of them have a probability
    # of at most expected^n / n!.
    expected_close = n_distinct**2 * largest_gap / mean_time
    log_chance = n_close * np.log(expected_close) - math.lgamma(n_close + 1)
    return merged, log_chance < np.log(MAX_CHANCE)
