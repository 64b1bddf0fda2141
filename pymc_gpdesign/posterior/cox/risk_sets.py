"""The arithmetic of Cox's partial likelihood, in numba.

Subjects are ranked from the latest time to the earliest, with the censored before the events at
one time, so every risk set is a leading run of ranks. With C the running sum of the relative
hazards, the denominator of an event is (1 - f) C[end] + f C[start]: `end` counts its risk set,
`start` that set without the tied events, and f is Efron's fraction (0 for Breslow).

Each stratum is a run of ranks between two `bounds`, in which C starts afresh. A `start` at the
beginning of a stratum is given as 0, where C is 0.

Indices are cast to unsigned integers to spare numba's check for counting from the end.
`cox_loss` cites the sources of the formulas.
"""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.cox.ranking import by_stratum, latest_first
from pymc_gpdesign.posterior.cox.ties import has_close_times, merge_close_times

# Beyond this range of the linear predictor, one common scale would underflow.
MAX_ETA_RANGE = 200.0


@compiled
def risk_sets(
    time: np.ndarray, event: np.ndarray, strata: np.ndarray, efron: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the risk sets of Cox's partial likelihood. Without strata, `strata` is empty.

    Returns
    -------
    order : ndarray of int
        The subject at each rank.
    ends : ndarray of int
        For each event, the rank at which its risk set ends.
    starts, fractions : ndarray
        For each event, the rank at which the events tied with it start, and Efron's fraction. Both
        are empty unless `efron` is set and there are tied events.
    bounds : ndarray of int
        The rank at which each stratum starts, and then the number of subjects.
    """
    if time.size != event.size or (strata.size and strata.size != time.size):
        raise ValueError("cox_loss needs one time, one event and any stratum per subject.")
    order, keys = latest_first(time, event)
    if has_close_times(keys):
        merged, has_ties = merge_close_times(time, order)
        if has_ties:
            order, keys = latest_first(merged, event)
    order, keys, bounds = by_stratum(strata, order, keys)
    n = order.size

    # At first, each event's risk set ends with its own rank. Writing at every rank saves a branch.
    ends = np.empty(n + 1, np.int64)
    n_events, censored_bit = 0, np.uint64(1)
    for rank in range(n):
        ends[np.uint64(n_events)] = rank + 1
        n_events += not keys[rank] & censored_bit
    has_tied_events = False
    for rank in range(1, n):
        has_tied_events |= (keys[rank] == keys[rank - 1]) & (not keys[rank] & censored_bit)

    # The events from `first` up to `stop` are tied, and all get the risk set of the last of them.
    starts = np.zeros(n_events if has_tied_events and efron else 0, np.int64)
    fractions = np.zeros(starts.size)
    first = stratum = 0
    while has_tied_events and first < n_events:
        while ends[first] > bounds[stratum + 1]:
            stratum += 1
        stop, key = first + 1, keys[ends[first] - 1]
        while stop < n_events and ends[stop] <= bounds[stratum + 1] and keys[ends[stop] - 1] == key:
            stop += 1
        start, end = ends[first] - 1, ends[stop - 1]
        for k in range(first, stop):
            ends[k] = end
            if efron:
                starts[k] = start if start > bounds[stratum] else 0
                fractions[k] = (k - first) / (stop - first)
        first = stop
    return order, ends[:n_events], starts, fractions, bounds


@compiled
def _sum_over_risk_sets(
    values: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    fractions: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Return, for each event, the sum over its risk set of `values`, which has one per rank."""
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
def _sum_over_events(
    values: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    fractions: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Return, for each rank, the sum of `values` over the events at which it is at risk.

    It is the transpose of `_sum_over_risk_sets`, and has the same weights for tied events.
    """
    increments = np.zeros(bounds[-1] + 1)
    for k in range(ends.size):
        increments[np.uint64(ends[k])] += values[k]
    for k in range(fractions.size):
        increments[ends[k]] -= fractions[k] * values[k]
        increments[starts[k]] += fractions[k] * values[k]
    for stratum in range(bounds.size - 1):
        total = 0.0
        for rank in range(bounds[stratum + 1], bounds[stratum], -1):
            total += increments[np.uint64(rank)]
            increments[np.uint64(rank)] = total
    return increments[1:]


@compiled
def _min_and_max(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest of the values."""
    # Comparisons of integers vectorize. With a negative float's bits flipped, all but the sign,
    # floats order as integers do. Flipping them again restores the float.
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
    """Return the sum of `weights * (values - origin)`, added in order."""
    total = 0.0
    for i in range(values.size):
        total += weights[i] * (values[i] - origin)
    return total


@compiled
def _log_denominators_rescaled(
    eta: np.ndarray,
    vector: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    fractions: np.ndarray,
    bounds: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the sum of the log denominators, its gradient, and its Hessian times `vector`.

    The hazards in each risk set are scaled by their largest. That takes quadratic time, but is
    safe for any range of eta.
    """
    total, gradient, product = 0.0, np.zeros(eta.size), np.zeros(eta.size)
    hazard, stratum = np.empty(eta.size), 0
    for k in range(ends.size):
        while ends[k] > bounds[stratum + 1]:
            stratum += 1
        largest_eta, denominator, weighted_total = -np.inf, 0.0, 0.0
        for rank in range(bounds[stratum], ends[k]):
            largest_eta = max(largest_eta, eta[order[rank]])
        for rank in range(bounds[stratum], ends[k]):
            efron_weight = 1 - fractions[k] if fractions.size and rank >= starts[k] else 1.0
            hazard[rank] = efron_weight * np.exp(eta[order[rank]] - largest_eta)
            denominator += hazard[rank]
            weighted_total += hazard[rank] * vector[order[rank]]
        total += np.log(denominator) + largest_eta
        for rank in range(bounds[stratum], ends[k]):
            subject, share = order[rank], hazard[rank] / denominator
            gradient[subject] += share
            product[subject] += share * (vector[subject] - weighted_total / denominator)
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
    """Return Cox's loss, its gradient in eta, and the intermediates for `cox_hessian_product`.

    The intermediates are three arrays in one: each rank's relative hazard, each rank's expected
    number of events, and the reciprocal of each event's denominator. They are empty if the range of
    eta is too wide for one common scale.
    """
    n, n_events = eta.size, ends.size
    if n != order.size:
        raise ValueError("cox_loss needs one eta per subject.")
    low, high = _min_and_max(eta)
    if not high - low <= MAX_ETA_RANGE:
        total, gradient, _ = _log_denominators_rescaled(
            eta, eta, order, ends, starts, fractions, bounds
        )
        for i in range(n):
            gradient[i] -= event[i]
        return total - _weighted_sum(event, eta, 0.0), gradient, np.empty(0)
    intermediates = np.empty(2 * n + n_events)
    hazard, expected = intermediates[:n], intermediates[n : 2 * n]
    reciprocal = intermediates[2 * n :]
    # Hazards are relative to the highest. Two arms without covariates need one exponential in all.
    lowest_hazard, has_third_value = np.exp(low - high), False
    for rank in range(n):
        value = eta[np.uint64(order[rank])]
        hazard[rank] = 1.0 if value == high else lowest_hazard
        has_third_value |= (value != high) & (value != low)
    if has_third_value:
        for rank in range(n):
            hazard[rank] = np.exp(eta[np.uint64(order[rank])] - high)
    denominators = _sum_over_risk_sets(hazard, ends, starts, fractions, bounds)
    for k in range(n_events):
        reciprocal[k] = 1 / denominators[k]
    total, product = 0.0, 1.0
    for k in range(n_events):  # logarithms are slow, so take those of long products
        product *= denominators[k]
        if not 1e-200 < product < 1e200:
            total, product = total + np.log(product), 1.0
    cumulative_baseline = _sum_over_events(reciprocal, ends, starts, fractions, bounds)
    gradient = np.empty(n)
    for rank in range(n):
        expected[rank] = hazard[rank] * cumulative_baseline[rank]
    for rank in range(n):
        gradient[np.uint64(order[rank])] = expected[rank]
    for i in range(n):
        gradient[i] -= event[i]
    loss = total + np.log(product) - _weighted_sum(event, eta, high)
    return loss, gradient, intermediates


@compiled
def cox_hessian_product(
    vector: np.ndarray,
    intermediates: np.ndarray,
    eta: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    fractions: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Return the Hessian of Cox's loss in eta, times a vector.

    Each event adds the covariance matrix of a draw from its risk set, in proportion to the hazards.
    """
    if not intermediates.size:
        return _log_denominators_rescaled(eta, vector, order, ends, starts, fractions, bounds)[2]
    n = eta.size
    hazard, expected = intermediates[:n], intermediates[n : 2 * n]
    reciprocal = intermediates[2 * n :]
    ranked, weighted = np.empty(n), np.empty(n)
    for rank in range(n):
        ranked[rank] = vector[np.uint64(order[rank])]
    for rank in range(n):
        weighted[rank] = hazard[rank] * ranked[rank]
    # Each risk set's hazard-weighted mean of the vector, over that set's denominator.
    scaled_means = _sum_over_risk_sets(weighted, ends, starts, fractions, bounds)
    for k in range(ends.size):
        scaled_means[k] *= reciprocal[k] * reciprocal[k]
    summed_means = _sum_over_events(scaled_means, ends, starts, fractions, bounds)
    for rank in range(n):  # `ranked` becomes the product, by rank
        ranked[rank] = expected[rank] * ranked[rank] - hazard[rank] * summed_means[rank]
    product = weighted  # its memory is free to use again
    for rank in range(n):
        product[np.uint64(order[rank])] = ranked[rank]
    return product
