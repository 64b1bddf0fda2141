"""Adding repetitions at the answer until the interval for n is as narrow as was asked."""

import math
from collections.abc import Callable

import numpy as np

from pymc_gpdesign.sizing.result_checks.reach import is_near
from pymc_gpdesign.sizing.search.interval import Noise, size_interval
from pymc_gpdesign.sizing.search.knowledge import Knowledge

# Their rounds follow those of the confirmations.
FIRST_ROUND, MOST_ROUNDS = 100, 12
# In one round, so that the trials are spent where the answer then lies.
LARGEST_GROWTH = 6
SPARE = 1.1


class Narrowing:
    def __init__(self, known: Knowledge) -> None:
        self._known, self._rounds = known, 0

    def run(self, located: Callable[[], tuple[int, list[str]]]) -> tuple[int, list[str]]:
        """`located` gives the size that the simulations so far recommend, with any notes."""
        known, margin = self._known, self._known.goal.n_margin
        while True:
            n, notes = located()
            if margin is None:
                return n, notes
            noise, step = Noise.at(known, n), known.goal.step
            lower, upper = size_interval(known, n, noise)
            allowed = step * max(math.floor(margin * n / step), 1)
            if max(n - lower, upper - n) <= allowed:
                return n, notes
            if self._rounds == MOST_ROUNDS:
                return n, [
                    *notes,
                    f"After {MOST_ROUNDS} rounds of more trials the interval for n is still "
                    f"{lower} to {upper}, wider than n_margin={margin:g}. Power lies very near "
                    "its target over that stretch, as it may with discrete data.",
                ]
            self._add(n, (lower, upper), noise, allowed)

    def _add(self, n: int, interval: tuple[int, float], noise: Noise, allowed: int) -> None:
        """Each of the two errors gets trials in proportion to what one trial adds to it."""
        known, (lower, upper) = self._known, interval
        nulls = [null.effective_reps(known.null_size(n)) for null in known.nulls]
        have = np.array([known.alternative.effective_reps(n), min(nulls, default=1)])
        spreads = np.array([noise.counted, max(noise.gain, noise.loss)]) * np.sqrt(have)
        wanted = SPARE * spreads * spreads.sum() * (noise.sizes_per_score / allowed) ** 2
        sizes = [min(known.sizes, key=lambda size: abs(size - n)) if is_near(n, known.sizes) else n]
        if known.counts_each_size:  # the sizes in doubt are those that were counted near the target
            sizes = [
                s
                for s in known.sizes
                if lower - known.goal.step <= s <= upper and _in_doubt(known, s, noise)
            ] or [n]
        if known.counts_each_size or (wanted <= have).all():
            wanted = 2 * have * (spreads > 0)
        missing = (wanted - have).clip(min=0)
        if not self._rounds:
            known.source.expect(n, round(missing @ [1, len(nulls)]) * len(sizes))
        self._rounds += 1
        least = known.alternative.stored.reps
        more, more_nulls = (
            max(math.ceil(own), least) if own else 0
            for own in np.minimum(missing, LARGEST_GROWTH * have)
        )
        for size in sizes:
            if more_nulls:
                known.simulate_nulls(size, FIRST_ROUND + self._rounds, more_nulls)
            if more:
                known.simulate(size, FIRST_ROUND + self._rounds, more)


def _in_doubt(known: Knowledge, n: int, noise: Noise) -> bool:
    return abs(known.score(n) - known.goal.target) <= math.hypot(
        noise.counted, max(noise.gain, noise.loss)
    )
