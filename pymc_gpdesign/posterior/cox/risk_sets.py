"""The arithmetic of Cox's partial likelihood, in numba.

Subjects are ranked from the latest time to the earliest, with the censored before the events at
one time, so every risk set is a leading run of ranks. With C the running sum of the relative
hazards, the denominator of an event is (1 - f) C[end] + f C[start]: `end` counts its risk set,
`start` that set without the tied events, and f is Efron's fraction (0 for Breslow).

Each stratum is a run of ranks between two `bounds`, in which C starts afresh. A `start` at the
beginning of a stratum is given as 0, where C is 0.
"""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.cox.ranking import by_stratum, latest_first
from pymc_gpdesign.posterior.cox.ties import has_close_times, tied_in_order

# Beyond this range of the linear predictor, one common scale would underflow.
WIDEST_RANGE = 200.0


@compiled
def risk_sets(
    time: np.ndarray, event: np.ndarray, strata: np.ndarray, efron: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The ranking; per event its `end` and (for Efron, with ties) `start` and f; and the bounds.

    Without strata, `strata` is empty.
    """
    if time.size != event.size or (strata.size and strata.size != time.size):
        raise ValueError("cox_loss needs one time, one event and any stratum per subject.")
    order, keys = latest_first(time, event)
    if has_close_times(keys):
        merged, has_ties = tied_in_order(time, order)
        if has_ties:
            order, keys = latest_first(merged, event)
    order, keys, bounds = by_stratum(strata, order, keys)
    n = order.size
    ends = np.empty(n + 1, np.int64)
    events, tied, censored = 0, False, np.uint64(1)
    for rank in range(n):
        ends[np.uint64(events)] = rank + 1
        events += not keys[rank] & censored
    for rank in range(1, n):
        tied |= (keys[rank] == keys[rank - 1]) & (not keys[rank] & censored)
    starts = np.zeros(events if tied and efron else 0, np.int64)
    fractions = np.zeros(starts.size)
    first = stratum = 0
    while tied and first < events:
        while ends[first] > bounds[stratum + 1]:
            stratum += 1
        stop, key = first + 1, keys[ends[first] - 1]
        while stop < events and ends[stop] <= bounds[stratum + 1] and keys[ends[stop] - 1] == key:
            stop += 1
        start, end = ends[first] - 1, ends[stop - 1]
        for k in range(first, stop):
            ends[k] = end
            if efron:
                starts[k] = start if start > bounds[stratum] else 0
                fractions[k] = (k - first) / (stop - first)
        first = stop
    return order, ends[:events], starts, fractions, bounds


@compiled
def _over_risk_sets(
    values: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    fractions: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """For each event, the sum of ranked values over its risk set."""
    running = np.empty(values.size + 1)
    running[0] = 0.0
    for stratum in range(bounds.size - 1):
        total = 0.0
        for rank in range(bounds[stratum], bounds[stratum + 1]):
            total += values[np.uint64(rank)]
            running[np.uint64(rank + 1)] = total
    sums = np.empty(ends.size)
    for k in range(ends.size):
        sums[k] = running[np.uint64(ends[k])]
    for k in range(fractions.size):
        sums[k] -= fractions[k] * (sums[k] - running[starts[k]])
    return sums


@compiled
def _over_events(
    values: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    fractions: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """For each rank, the sum of the values of the events at which it is at risk."""
    steps = np.zeros(bounds[-1] + 1)
    for k in range(ends.size):
        steps[np.uint64(ends[k])] += values[k]
    for k in range(fractions.size):
        steps[ends[k]] -= fractions[k] * values[k]
        steps[starts[k]] += fractions[k] * values[k]
    for stratum in range(bounds.size - 1):
        total = 0.0
        for rank in range(bounds[stratum + 1], bounds[stratum], -1):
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


@compiled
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
    bounds: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log denominators' sum, its gradient and Hessian product, with a scale per event."""
    total, gradient, product = 0.0, np.zeros(eta.size), np.zeros(eta.size)
    share, stratum = np.empty(eta.size), 0
    for k in range(ends.size):
        while ends[k] > bounds[stratum + 1]:
            stratum += 1
        top, denominator, mean = -np.inf, 0.0, 0.0
        for rank in range(bounds[stratum], ends[k]):
            top = max(top, eta[order[rank]])
        for rank in range(bounds[stratum], ends[k]):
            kept = 1 - fractions[k] if fractions.size and rank >= starts[k] else 1.0
            share[rank] = kept * np.exp(eta[order[rank]] - top)
            denominator += share[rank]
            mean += share[rank] * vector[order[rank]]
        total += np.log(denominator) + top
        for rank in range(bounds[stratum], ends[k]):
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
    bounds: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The loss, its gradient, and working values that `cox_curvature` reuses."""
    n, events = eta.size, ends.size
    if n != order.size:
        raise ValueError("cox_loss needs one eta per subject.")
    low, high = _extremes(eta)
    if not high - low <= WIDEST_RANGE:
        total, gradient, _ = _event_by_event(eta, eta, order, ends, starts, fractions, bounds)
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
    denominators = _over_risk_sets(weight, ends, starts, fractions, bounds)
    for k in range(events):
        inverse[k] = 1 / denominators[k]
    total, product = 0.0, 1.0
    for k in range(events):  # few logarithms, as they are slow
        product *= denominators[k]
        if not 1e-200 < product < 1e200:
            total, product = total + np.log(product), 1.0
    exposure = _over_events(inverse, ends, starts, fractions, bounds)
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
    bounds: np.ndarray,
) -> np.ndarray:
    """The Hessian of the loss in eta, times a vector."""
    if not work.size:
        return _event_by_event(eta, vector, order, ends, starts, fractions, bounds)[2]
    n = eta.size
    weight, expected, inverse = work[:n], work[n : 2 * n], work[2 * n :]
    ranked, weighted = np.empty(n), np.empty(n)
    for rank in range(n):
        ranked[rank] = vector[np.uint64(order[rank])]
    for rank in range(n):
        weighted[rank] = weight[rank] * ranked[rank]
    means = _over_risk_sets(weighted, ends, starts, fractions, bounds)
    for k in range(ends.size):
        means[k] *= inverse[k] * inverse[k]
    pull = _over_events(means, ends, starts, fractions, bounds)
    for rank in range(n):
        ranked[rank] = expected[rank] * ranked[rank] - weight[rank] * pull[rank]
    for rank in range(n):
        weighted[np.uint64(order[rank])] = ranked[rank]
    return weighted
