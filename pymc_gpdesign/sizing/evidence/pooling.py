"""Evidence at any n from all the simulated sizes, each weighted by its precision for that n.

A size's error at n has two parts: its Monte Carlo error, and a bias from the curvature that a line
ignores, which grows as the square of its distance from n. The weighted least-squares line through
all sizes is a weighted average of the lines through each pair.
"""

import functools
import itertools
import math

import numpy as np

from pymc_gpdesign.sizing.evidence.lines import (
    LineOptions,
    Lines,
    WeightedEvidence,
    position_between,
)
from pymc_gpdesign.sizing.evidence.stored import StoredTrials

# The bias that is allowed for in the probit of power, a factor of e from a simulated size: where
# lines hold, and where they may not.
LOW_CURVATURE, HIGH_CURVATURE = 0.1, 1.0
# The variance of the probit of an estimated power near 0.8, times the number of trials.
PROBIT_VARIANCE = 2.0
# So many pairs are kept at most, and none with less than this share of the largest weight.
MOST_PAIRS, LEAST_SHARE = 4, 0.02


class PooledLines(Lines):
    """Lines that pool all the simulated sizes. More `curvature` favours the sizes near n."""

    def __init__(self, stored: StoredTrials, options: LineOptions, curvature: float) -> None:
        super().__init__(stored, options)
        self._curvature, self._pairs = curvature, functools.cache(self._weighted_pairs)

    def at(self, n: int) -> list[WeightedEvidence]:
        if len(self.stored.sizes) < 3:
            return super().at(n)
        return [self._project(n, *pair) for pair in self._pairs(n)]

    def effective_reps(self, n: int) -> float:
        weights = self._size_weights(n).items()
        return 1 / sum(weight**2 / self.stored.effective_reps(size) for size, weight in weights)

    def _weighted_pairs(self, n: int) -> list[tuple[float, int, int]]:
        """Return the weightiest pairs as (weight, size, size), with the more precise size first."""
        precision = {}
        for size in self.stored.sizes:
            bias = self._curvature * math.log(size / n) ** 2
            precision[size] = 1 / (PROBIT_VARIANCE / self.stored.effective_reps(size) + bias**2)
        ranked = sorted(precision, key=precision.__getitem__, reverse=True)
        pairs = sorted(
            (precision[a] * precision[b] * (a**self._exponent - b**self._exponent) ** 2, a, b)
            for a, b in itertools.combinations(ranked, 2)
        )
        kept = [pair for pair in pairs[-MOST_PAIRS:] if pair[0] >= LEAST_SHARE * pairs[-1][0]]
        total = sum(weight for weight, _, _ in kept)
        return [(weight / total, a, b) for weight, a, b in kept]

    def _size_weights(self, n: int) -> dict[int, float]:
        """Return each simulated size's weight in the estimate at n.

        The weights sum to 1. Beyond the simulated sizes, some are negative.
        """
        if len(self.stored.sizes) == 1:
            return {self.stored.sizes[0]: 1.0}
        weights = dict.fromkeys(self.stored.sizes, 0.0)
        for pair_weight, base, other in self._pairs(n):
            position = position_between(base, other, n, self._exponent)
            weights[base] += pair_weight * (1 - position)
            weights[other] += pair_weight * position
        return {size: weight for size, weight in weights.items() if weight}


class PooledCounts(PooledLines):
    """A line through the counts at the simulated sizes, for trials that cannot be moved to n."""

    def at(self, n: int) -> list[WeightedEvidence]:
        return [
            WeightedEvidence(self.stored.at(size), weight, size, size)
            for size, weight in self._size_weights(n).items()
        ]

    def effective_reps(self, n: int) -> float:
        # The sizes share their random numbers, so their errors may not cancel at all.
        errors = [
            abs(weight) / math.sqrt(self.stored.effective_reps(size))
            for size, weight in self._size_weights(n).items()
        ]
        return float(np.sum(errors) ** -2)
