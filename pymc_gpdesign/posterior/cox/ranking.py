"""Rank subjects from the latest time to the earliest, the censored before the events at a time."""

import numpy as np

from pymc_gpdesign.common.jit import compiled


@compiled
def _merge_sorted(keys: np.ndarray, order: np.ndarray) -> np.ndarray:
    n = order.size
    spare = np.empty(n, np.int64)
    width = 1
    while width < n:
        for low in range(0, n, 2 * width):
            middle, high = min(low + width, n), min(low + 2 * width, n)
            i, j = low, middle
            for k in range(low, high):
                left = i < middle and (j >= high or keys[order[i]] >= keys[order[j]])
                spare[k] = order[i] if left else order[j]
                i, j = i + left, j + (not left)
        order, spare = spare, order
        width *= 2
    return order


@compiled
def latest_first(time: np.ndarray, event: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ranking, and a key for each rank: odd if censored, and equal for tied events.

    It is a radix sort, as a comparison sort would cost more than the whole refit.
    """
    n = time.size
    keys = np.empty(n, np.uint64)
    valid = True
    for i in range(n):
        valid &= (time[i] >= 0) & ((event[i] == 0) | (event[i] == 1))
    if not valid:
        raise ValueError("cox_loss needs times of at least 0 and events that are 0 or 1.")
    # Non-negative floats order as their bits do; the spare bit puts the censored first.
    bits = np.abs(time).view(np.uint64)
    top = np.uint64(0)
    for i in range(n):
        keys[i] = (bits[i] << np.uint64(1)) | np.uint64(event[i] == 0)
        top = max(top, bits[i])
    latest = np.full(1, top).view(np.float64)[0]
    # Two passes by the digits of a rough position leave few subjects out of order.
    digit_bits = min(max(int(np.log2(n + 1)) - 1, 4), 12)
    mask, cells = np.uint32((1 << digit_bits) - 1), (1 << 2 * digit_bits) - 1
    scale = cells / np.sqrt(latest) if 0 < latest < np.inf else 0.0
    rough = np.empty(n, np.uint32)
    for i in range(n):
        rough[i] = cells - np.int32(min(cells, scale * np.sqrt(min(time[i], 1e308))))
    low, high = np.zeros(mask + 1, np.uint32), np.zeros(mask + 1, np.uint32)
    shift = np.uint32(digit_bits)
    for i in range(n):
        low[rough[i] & mask] += 1
        high[rough[i] >> shift] += 1
    lows = highs = np.uint32(0)
    for digit in range(mask + 1):
        low[digit], lows = lows, np.uint32(lows + low[digit])
        high[digit], highs = highs, np.uint32(highs + high[digit])
    halfway = np.empty(n, np.uint32)
    for i in range(n):
        rank = low[rough[i] & mask]
        low[rough[i] & mask], halfway[rank] = rank + 1, i
    order, ranked = np.empty(n, np.int64), np.empty(n, np.uint64)
    for i in range(n):
        own = halfway[i]
        rank = high[rough[own] >> shift]
        high[rough[own] >> shift], order[rank], ranked[rank] = rank + 1, own, keys[own]
    budget = 16 * n
    for i in range(1, n):
        key = ranked[i]
        if ranked[i - 1] < key:
            subject, j = order[i], i
            while j > 0 and ranked[j - 1] < key:
                order[j], ranked[j] = order[j - 1], ranked[j - 1]
                j -= 1
            order[j], ranked[j] = subject, key
            budget -= i - j
            if budget < 0:
                order = _merge_sorted(keys, order)
                return order, keys[order]
    return order, ranked


@compiled
def by_stratum(
    strata: np.ndarray, order: np.ndarray, keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ranking and its keys with each stratum together, and the ranks that bound the strata."""
    n = order.size
    if not strata.size:
        return order, keys, np.array([0, n])
    codes = _codes(strata)
    places = np.zeros(codes.max() + 2, np.int64)
    for i in range(n):
        places[codes[i] + 1] += 1
    for code in range(1, places.size):
        places[code] += places[code - 1]
    bounds, grouped, ranked = places.copy(), np.empty(n, np.int64), np.empty(n, np.uint64)
    for rank in range(n):
        code = codes[order[rank]]
        grouped[places[code]], ranked[places[code]] = order[rank], keys[rank]
        places[code] += 1
    return grouped, ranked, bounds


@compiled
def _codes(labels: np.ndarray) -> np.ndarray:
    """Small whole numbers that are equal where the labels are. Most labels already are such."""
    n, small = labels.size, True
    codes = np.empty(n, np.int64)
    for i in range(n):
        codes[i] = labels[i] if 0 <= labels[i] <= n else 0
        small &= codes[i] == labels[i]
    if not small:
        bits = np.empty(n)
        for i in range(n):
            bits[i] = labels[i] + 0.0  # -0.0 has other bits than 0.0
        order, code = _merge_sorted(bits.view(np.uint64), np.arange(n)), 0
        for i in range(n):
            code += i > 0 and labels[order[i]] != labels[order[i - 1]]
            codes[order[i]] = code
    return codes
