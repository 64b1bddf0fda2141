"""Finding which latent values interact, from the gradient alone and in few evaluations.

Two values interact if moving one changes the gradient of the other. Short variables are moved one
value at a time. Long ones are moved in random pools, as in group testing: a value cannot interact
with any member of a pool that left its gradient as it was.
"""

import math

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate
from pymc_gpdesign.posterior.methods.parts.latent_field.field import irregular

# Pools are first sized for values that interact with this many, themselves included.
FIRST_DEGREE = 4
# There are enough pools for a value to gain a false neighbour with about exp(-this) probability.
LOG_ODDS_AGAINST_FALSE = 5.0
# A value that fewer of the pools leave alone has too many neighbours for them to tell.
LEAST_QUIET_SHARE = 0.22
ROUNDING = 1e-11
MOVE = 0.05


@compiled
def interactions(
    evaluate: int, prepared: np.ndarray, x: np.ndarray, latent: np.ndarray, variable_of: np.ndarray
) -> np.ndarray:
    """Return the pairs of latent values that interact near `x`, as rows of positions in `latent`.

    `variable_of` has each latent value's variable. A few pairs may be included needlessly.
    """
    base = call_evaluate(evaluate, x, prepared)
    pairs = [0][:0]  # their members, one after the other
    remaining, degree = np.arange(latent.size), FIRST_DEGREE
    while remaining.size:
        pools = int(math.e * degree * (np.log(remaining.size) + LOG_ODDS_AGAINST_FALSE))
        finished = _shortest_variable(variable_of, remaining)
        if finished.sum() <= pools:
            for a in range(remaining.size):
                if not finished[a]:
                    continue
                changed = _changed(evaluate, prepared, x, base, latent, remaining[a : a + 1])
                for b in range(remaining.size):
                    if changed[remaining[b]] and (b > a or not finished[b]):
                        pairs.append(remaining[a])
                        pairs.append(remaining[b])
        else:
            finished = _pooled(evaluate, prepared, x, base, latent, remaining, degree, pools, pairs)
            if 10 * finished.sum() < remaining.size:
                degree *= 3
        remaining = remaining[~finished]
    return np.array(pairs).reshape(-1, 2)


@compiled
def _shortest_variable(variable_of: np.ndarray, remaining: np.ndarray) -> np.ndarray:
    """Return a mask of the remaining values that belong to the variable with the fewest of them."""
    counts = np.zeros(variable_of[-1] + 1, np.int64)
    for value in remaining:
        counts[variable_of[value]] += 1
    shortest = variable_of[remaining[0]]
    for variable in range(counts.size):
        if 0 < counts[variable] < counts[shortest]:
            shortest = variable
    mask = np.empty(remaining.size, np.bool_)
    for a in range(remaining.size):
        mask[a] = variable_of[remaining[a]] == shortest
    return mask


@compiled
def _changed(
    evaluate: int,
    prepared: np.ndarray,
    x: np.ndarray,
    base: np.ndarray,
    latent: np.ndarray,
    moved: np.ndarray,
) -> np.ndarray:
    """Return a mask of the latent values whose gradient changes when these ones are moved."""
    point = x.copy()
    for value in moved:
        point[latent[value]] += MOVE * (2 + irregular(value))  # so that none cancel
    output = call_evaluate(evaluate, point, prepared)
    changed = np.empty(latent.size, np.bool_)
    for value in range(latent.size):
        at = 1 + latent[value]
        changed[value] = not abs(output[at] - base[at]) <= ROUNDING * abs(base[at])
    return changed


@compiled
def _pooled(
    evaluate: int,
    prepared: np.ndarray,
    x: np.ndarray,
    base: np.ndarray,
    latent: np.ndarray,
    remaining: np.ndarray,
    degree: int,
    pools: int,
    pairs: list[int],
) -> np.ndarray:
    """Add the pairs of every remaining value with few neighbours, and return a mask of those."""
    count, words = remaining.size, (pools + 62) // 63
    # As bits: the pools that hold each value, and those that leave its gradient alone.
    member, quiet = np.zeros((count, words), np.int64), np.zeros((count, words), np.int64)
    quiet_count, moved, state = np.zeros(count), np.empty(count, np.int64), count
    for pool in range(pools):
        word, bit, size = pool // 63, 1 << pool % 63, 0
        for a in range(count):
            state = state * 48271 % 2147483647  # Park and Miller's generator, as any will do
            if state % degree == 0:
                member[a, word] |= bit
                moved[size] = remaining[a]
                size += 1
        changed = _changed(evaluate, prepared, x, base, latent, moved[:size])
        for a in range(count):
            if not changed[remaining[a]]:
                quiet[a, word] |= bit
                quiet_count[a] += 1
    finished = quiet_count >= LEAST_QUIET_SHARE * pools
    for a in range(count):
        for b in range(a):
            apart = not (finished[a] or finished[b])
            for word in range(words):
                if apart:
                    break
                apart = (member[a, word] & quiet[b, word] | member[b, word] & quiet[a, word]) != 0
            if not apart:
                pairs.append(remaining[a])
                pairs.append(remaining[b])
    return finished
