"""Ranks subjects from the latest time to the earliest, and at one time the censored first."""

import numpy as np

from pymc_gpdesign.common.jit import compiled


@compiled
def _merge_sort(keys: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return `order` sorted stably by decreasing `keys[order]`. The argument is overwritten."""
    n = order.size
    merged = np.empty(n, np.int64)
    width = 1
    while width < n:
        for low in range(0, n, 2 * width):
            middle, high = min(low + width, n), min(low + 2 * width, n)
            i, j = low, middle
            for k in range(low, high):
                take_left = i < middle and (j >= high or keys[order[i]] >= keys[order[j]])
                merged[k] = order[i] if take_left else order[j]
                i, j = i + take_left, j + (not take_left)
        order, merged = merged, order
        width *= 2
    return order


@compiled
def latest_first(time: np.ndarray, event: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the subject at each rank, and a sort key for each rank.

    A key is odd for a censored time, and is the same for tied events.

    A comparison sort would cost more than the whole refit. So a radix sort puts the subjects
    nearly in order, and an insertion sort finishes.
    """
    n = time.size
    valid = True
    for i in range(n):
        valid &= (time[i] >= 0) & ((event[i] == 0) | (event[i] == 1))
    if not valid:
        raise ValueError("cox_loss needs times of at least 0 and events that are 0 or 1.")

    # Non-negative floats order as their bits do. Dropping the sign bit makes room for a last bit
    # that puts the censored first.
    time_bits = np.abs(time).view(np.uint64)
    keys, latest_bits = np.empty(n, np.uint64), np.uint64(0)
    for i in range(n):
        keys[i] = (time_bits[i] << np.uint64(1)) | np.uint64(event[i] == 0)
        latest_bits = max(latest_bits, time_bits[i])
    latest = np.full(1, latest_bits).view(np.float64)[0]

    # Each time falls in a bin whose number has two digits. The latest times have the lowest bins.
    digit_bits = min(max(int(np.log2(n + 1)) - 1, 4), 12)
    digit_mask, shift = np.uint32((1 << digit_bits) - 1), np.uint32(digit_bits)
    last_bin = (1 << 2 * digit_bits) - 1
    scale = last_bin / np.sqrt(latest) if 0 < latest < np.inf else 0.0
    bins = np.empty(n, np.uint32)
    for i in range(n):
        bins[i] = last_bin - np.int32(min(last_bin, scale * np.sqrt(min(time[i], 1e308))))

    # Count the subjects with each low and each high digit, and turn the counts into first ranks.
    low_ranks, high_ranks = np.zeros(digit_mask + 1, np.uint32), np.zeros(digit_mask + 1, np.uint32)
    for i in range(n):
        low_ranks[bins[i] & digit_mask] += 1
        high_ranks[bins[i] >> shift] += 1
    low_total = high_total = np.uint32(0)
    for digit in range(digit_mask + 1):
        low_ranks[digit], low_total = low_total, np.uint32(low_total + low_ranks[digit])
        high_ranks[digit], high_total = high_total, np.uint32(high_total + high_ranks[digit])

    # Sort by the low digit, and then stably by the high digit.
    by_low_digit = np.empty(n, np.uint32)
    for i in range(n):
        low_digit = bins[i] & digit_mask
        rank = low_ranks[low_digit]
        low_ranks[low_digit] = rank + 1
        by_low_digit[rank] = i
    order, ranked_keys = np.empty(n, np.int64), np.empty(n, np.uint64)
    for i in range(n):
        subject = by_low_digit[i]
        high_digit = bins[subject] >> shift
        rank = high_ranks[high_digit]
        high_ranks[high_digit] = rank + 1
        order[rank], ranked_keys[rank] = subject, keys[subject]

    # The insertion sort is quadratic if many times share a bin, so it gives way to a merge sort.
    moves_left = 16 * n
    for i in range(1, n):
        key = ranked_keys[i]
        if ranked_keys[i - 1] < key:
            inserted, j = order[i], i
            while j > 0 and ranked_keys[j - 1] < key:
                order[j], ranked_keys[j] = order[j - 1], ranked_keys[j - 1]
                j -= 1
            order[j], ranked_keys[j] = inserted, key
            moves_left -= i - j
            if moves_left < 0:
                order = _merge_sort(keys, order)
                return order, keys[order]
    return order, ranked_keys


@compiled
def by_stratum(
    strata: np.ndarray, order: np.ndarray, keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the ranking and its keys grouped by stratum, and the ranks that bound the strata.

    It is a counting sort, so the order within a stratum is kept. Without strata, `strata` is empty.
    """
    n = order.size
    if not strata.size:
        return order, keys, np.array([0, n])
    codes = _stratum_codes(strata)
    next_rank = np.zeros(codes.max() + 2, np.int64)
    for i in range(n):
        next_rank[codes[i] + 1] += 1
    for code in range(1, next_rank.size):
        next_rank[code] += next_rank[code - 1]
    bounds = next_rank.copy()
    grouped_order, grouped_keys = np.empty(n, np.int64), np.empty(n, np.uint64)
    for rank in range(n):
        code = codes[order[rank]]
        grouped_order[next_rank[code]], grouped_keys[next_rank[code]] = order[rank], keys[rank]
        next_rank[code] += 1
    return grouped_order, grouped_keys, bounds


@compiled
def _stratum_codes(labels: np.ndarray) -> np.ndarray:
    """Return whole numbers from 0 to n that are equal where the labels are.

    Most labels already are such numbers, and then need no sorting.
    """
    n, are_codes = labels.size, True
    codes = np.empty(n, np.int64)
    for i in range(n):
        codes[i] = labels[i] if 0 <= labels[i] <= n else 0
        are_codes &= codes[i] == labels[i]
    if not are_codes:
        bits = np.empty(n)
        for i in range(n):
            bits[i] = labels[i] + 0.0  # -0.0 has other bits than 0.0
        order, code = _merge_sort(bits.view(np.uint64), np.arange(n)), 0
        for i in range(n):
            code += i > 0 and labels[order[i]] != labels[order[i - 1]]
            codes[order[i]] = code
    return codes
