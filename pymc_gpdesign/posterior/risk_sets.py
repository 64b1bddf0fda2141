"""The arithmetic of Cox's partial likelihood, in numba.

Subjects are ranked from the latest time to the earliest, with the censored before the events at
one time, so every risk set is a leading run of ranks. With C the running sum of the relative
hazards, the denominator of an event is (1 - f) C[end] + f C[start]: `end` counts its risk set,
`start` that set without the tied events, and f is Efron's fraction (0 for Breslow).
"""

import numba
import numpy as np

from pymc_gpdesign.jit import compiled

# Beyond this range of the linear predictor, one common scale would underflow.
WIDEST_RANGE = 200.0

reassociated = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "nsz", "contract"}
)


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
def latest_first(time: np.ndarray, event: np.ndarray) -> np.ndarray:
    """The ranking, by a bucket sort: a comparison sort would cost more than the whole refit."""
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
    buckets = 2 * n
    scale = buckets / np.sqrt(latest) if 0 < latest < np.inf else 0.0
    bucket = np.empty(n, np.uint32)
    for i in range(n):
        bucket[i] = buckets - np.int32(min(buckets, scale * np.sqrt(min(time[i], 1e308))))
    ends = np.zeros(buckets + 1, np.uint32)
    for i in range(n):
        ends[bucket[i]] += 1
    total = np.uint32(0)
    for b in range(buckets + 1):
        ends[b], total = total, np.uint32(total + ends[b])
    order, ranked = np.empty(n, np.int64), np.empty(n, np.uint64)
    for i in range(n):
        rank = ends[bucket[i]]
        ends[bucket[i]] = rank + 1
        order[rank], ranked[rank] = i, keys[i]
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
                return _merge_sorted(keys, order)
    return order


@compiled
def risk_sets(
    time: np.ndarray, event: np.ndarray, efron: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The ranking, and per event its `end`, and (for Efron, with ties) its `start` and f."""
    if time.size != event.size:
        raise ValueError("cox_loss needs one time and one event per subject.")
    order = latest_first(time, event)
    n = order.size
    ends = np.empty(n + 1, np.int64)
    events, tied, last = 0, False, -1.0
    for rank in range(n):
        subject = np.uint64(order[rank])
        happened = event[subject] == 1
        ends[np.uint64(events)] = rank + 1
        events += happened
        tied |= happened & (time[subject] == last)
        last = time[subject] if happened else last
    starts = np.zeros(events if tied and efron else 0, np.int64)
    fractions = np.zeros(starts.size)
    first = 0
    while tied and first < events:
        stop = first + 1
        while stop < events and time[order[ends[stop] - 1]] == time[order[ends[first] - 1]]:
            stop += 1
        start, end = ends[first] - 1, ends[stop - 1]
        for k in range(first, stop):
            ends[k] = end
            if efron:
                starts[k], fractions[k] = start, (k - first) / (stop - first)
        first = stop
    return order, ends[:events], starts, fractions


@compiled
def _over_risk_sets(
    values: np.ndarray, ends: np.ndarray, starts: np.ndarray, fractions: np.ndarray
) -> np.ndarray:
    """For each event, the sum of ranked values over its risk set."""
    running = np.empty(values.size + 1)
    total = running[0] = 0.0
    for rank in range(values.size):
        total += values[rank]
        running[rank + 1] = total
    sums = np.empty(ends.size)
    for k in range(ends.size):
        sums[k] = running[np.uint64(ends[k])]
    for k in range(fractions.size):
        sums[k] -= fractions[k] * (sums[k] - running[starts[k]])
    return sums


@compiled
def _over_events(
    values: np.ndarray, n: int, ends: np.ndarray, starts: np.ndarray, fractions: np.ndarray
) -> np.ndarray:
    """For each rank, the sum of the values of the events at which it is at risk."""
    steps = np.zeros(n + 1)
    for k in range(ends.size):
        steps[np.uint64(ends[k])] += values[k]
    for k in range(fractions.size):
        steps[ends[k]] -= fractions[k] * values[k]
        steps[starts[k]] += fractions[k] * values[k]
    total = 0.0
    for rank in range(n, 0, -1):
        total += steps[np.uint64(rank)]
        steps[np.uint64(rank)] = total
    return steps[1:]


@compiled
def _extremes(values: np.ndarray) -> tuple[float, float]:
    # As integers that order like the floats, the comparisons vectorize.
    bits = values.view(np.int64)
    mask = np.int64(0x7FFFFFFFFFFFFFFF)
    low, high = mask, ~mask
    for i in range(bits.size):
        key = bits[i] ^ ((bits[i] >> 63) & mask)
        low, high = min(low, key), max(high, key)
    out = np.empty(2, np.int64)
    out[0], out[1] = low ^ ((low >> 63) & mask), high ^ ((high >> 63) & mask)
    return out.view(np.float64)[0], out.view(np.float64)[1]


@reassociated
def _weighted_sum(weights: np.ndarray, values: np.ndarray, origin: float) -> float:
    total = 0.0
    for i in range(values.size):
        total += weights[i] * (values[i] - origin)
    return total


@compiled
def _event_by_event(
    eta: np.ndarray,
    vector: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    fractions: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log denominators' sum, its gradient and Hessian product, with a scale per event."""
    total, gradient, product = 0.0, np.zeros(eta.size), np.zeros(eta.size)
    share = np.empty(eta.size)
    for k in range(ends.size):
        top, denominator, mean = -np.inf, 0.0, 0.0
        for rank in range(ends[k]):
            top = max(top, eta[order[rank]])
        for rank in range(ends[k]):
            kept = 1 - fractions[k] if fractions.size and rank >= starts[k] else 1.0
            share[rank] = kept * np.exp(eta[order[rank]] - top)
            denominator += share[rank]
            mean += share[rank] * vector[order[rank]]
        total += np.log(denominator) + top
        for rank in range(ends[k]):
            subject, part = order[rank], share[rank] / denominator
            gradient[subject] += part
            product[subject] += part * (vector[subject] - mean / denominator)
    return total, gradient, product


@compiled
def cox_terms(
    eta: np.ndarray,
    event: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    fractions: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The loss, its gradient, and working values that `cox_curvature` reuses."""
    n, events = eta.size, ends.size
    if n != order.size:
        raise ValueError("cox_loss needs one eta per subject.")
    low, high = _extremes(eta)
    if not high - low <= WIDEST_RANGE:
        total, gradient, _ = _event_by_event(eta, eta, order, ends, starts, fractions)
        for i in range(n):
            gradient[i] -= event[i]
        return total - _weighted_sum(event, eta, 0.0), gradient, np.empty(0)
    work = np.empty(2 * n + events)
    weight, expected, inverse = work[:n], work[n : 2 * n], work[2 * n :]
    # Two arms without covariates need one exponential in all.
    lowest, others = np.exp(low - high), False
    for rank in range(n):
        value = eta[np.uint64(order[rank])]
        weight[rank] = 1.0 if value == high else lowest
        others |= (value != high) & (value != low)
    if others:
        for rank in range(n):
            weight[rank] = np.exp(eta[np.uint64(order[rank])] - high)
    denominators = _over_risk_sets(weight, ends, starts, fractions)
    for k in range(events):
        inverse[k] = 1 / denominators[k]
    total, product = 0.0, 1.0
    for k in range(events):  # a logarithm per event would double the cost
        product *= denominators[k]
        if not 1e-200 < product < 1e200:
            total, product = total + np.log(product), 1.0
    exposure = _over_events(inverse, n, ends, starts, fractions)
    gradient = np.empty(n)
    for rank in range(n):
        expected[rank] = weight[rank] * exposure[rank]
    for rank in range(n):
        gradient[np.uint64(order[rank])] = expected[rank]
    for i in range(n):
        gradient[i] -= event[i]
    return total + np.log(product) - _weighted_sum(event, eta, high), gradient, work


@compiled
def cox_curvature(
    vector: np.ndarray,
    work: np.ndarray,
    eta: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    fractions: np.ndarray,
) -> np.ndarray:
    """The Hessian of the loss in eta, times a vector."""
    if not work.size:
        return _event_by_event(eta, vector, order, ends, starts, fractions)[2]
    n = eta.size
    weight, expected, inverse = work[:n], work[n : 2 * n], work[2 * n :]
    ranked, weighted = np.empty(n), np.empty(n)
    for rank in range(n):
        ranked[rank] = vector[np.uint64(order[rank])]
    for rank in range(n):
        weighted[rank] = weight[rank] * ranked[rank]
    means = _over_risk_sets(weighted, ends, starts, fractions)
    for k in range(ends.size):
        means[k] *= inverse[k] * inverse[k]
    pull = _over_events(means, n, ends, starts, fractions)
    for rank in range(n):
        ranked[rank] = expected[rank] * ranked[rank] - weight[rank] * pull[rank]
    for rank in range(n):
        weighted[np.uint64(order[rank])] = ranked[rank]
    return weighted
