"""Evidence at any n from all the simulated sizes, each weighted by what it knows about that n.

A size's error there is its Monte Carlo error, and a bend that grows as the square of its distance.
The weighted least-squares line through all sizes is an average of the lines through each pair.
"""

import functools
import itertools
import math

import numpy as np

from pymc_gpdesign.sizing.evidence.lines import LineOptions, Lines, View
from pymc_gpdesign.sizing.evidence.stored import Stored

# The error that is allowed for in the probit of power, a factor of e from a simulated size.
STRAIGHT, BENT = 0.1, 1.0
# Times the repetitions, the variance of the probit of a power near 0.8.
PROBIT_VARIANCE = 2.0
MOST_PAIRS, LEAST_SHARE = 4, 0.02


class Pooled(Lines):
    def __init__(self, stored: Stored, options: LineOptions, bend: float) -> None:
        super().__init__(stored, options)
        self._bend, self._pairs = bend, functools.cache(self._weighted_pairs)

    def at(self, n: int) -> list[View]:
        if len(self.stored.sizes) < 3:
            return super().at(n)
        return [self._view(n, *pair) for pair in self._pairs(n)]

    def effective_reps(self, n: int) -> float:
        return 1 / sum(c**2 / self.stored.at(size).trials for size, c in self._shares(n).items())

    def _weighted_pairs(self, n: int) -> list[tuple[float, int, int]]:
        """Each with its share, and its better known size first."""
        weights = {
            size: 1
            / (
                PROBIT_VARIANCE / self.stored.at(size).trials
                + (self._bend * math.log(size / n) ** 2) ** 2
            )
            for size in self.stored.sizes
        }
        ranked = sorted(weights, key=weights.__getitem__, reverse=True)
        pairs = [
            (weights[a] * weights[b] * (a**self._power - b**self._power) ** 2, a, b)
            for a, b in itertools.combinations(ranked, 2)
        ]
        pairs = [
            pair for pair in sorted(pairs)[-MOST_PAIRS:] if pair[0] >= LEAST_SHARE * max(pairs)[0]
        ]
        return [(share / sum(pair[0] for pair in pairs), a, b) for share, a, b in pairs]

    def _shares(self, n: int) -> dict[int, float]:
        """Of each size in the estimate. They sum to 1, and beyond the sizes some are negative."""
        if len(self.stored.sizes) == 1:
            return {self.stored.sizes[0]: 1.0}
        shares = dict.fromkeys(self.stored.sizes, 0.0)
        for share, a, b in self._pairs(n):
            along = (n**self._power - a**self._power) / (b**self._power - a**self._power)
            shares[a] += share * (1 - along)
            shares[b] += share * along
        return {size: share for size, share in shares.items() if share}


class Counted(Pooled):
    """Where no trial can be moved along a line, the line goes through the counts themselves."""

    def at(self, n: int) -> list[View]:
        return [View(self.stored.at(size), c, size, size) for size, c in self._shares(n).items()]

    def effective_reps(self, n: int) -> float:
        """The sizes share their random numbers, so their errors may not cancel at all."""
        errors = [
            abs(c) / math.sqrt(self.stored.at(size).trials) for size, c in self._shares(n).items()
        ]
        return float(np.sum(errors) ** -2)
