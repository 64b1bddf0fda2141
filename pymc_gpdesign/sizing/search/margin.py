"""Adding repetitions at the answer until the interval for n is as narrow as was asked."""

import math
from collections.abc import Callable

import numpy as np

from pymc_gpdesign.sizing.result_checks.extrapolation import is_near
from pymc_gpdesign.sizing.search.interval import Noise, size_interval
from pymc_gpdesign.sizing.search.state import SearchState

# Their rounds follow those of the confirmations.
FIRST_ROUND, MOST_ROUNDS = 100, 12
# In one round, so that the trials are spent where the answer then lies.
LARGEST_GROWTH = 6
SPARE = 1.1


class Narrowing:
    def __init__(self, state: SearchState) -> None:
        self._state, self._rounds = state, 0

    def run(self, located: Callable[[], tuple[int, list[str]]]) -> tuple[int, list[str]]:
        """`located` gives the size that the simulations so far recommend, with any notes."""
        state, margin = self._state, self._state.goal.n_margin
        while True:
            n, notes = located()
            if margin is None:
                return n, notes
            noise, step = Noise.at(state, n), state.goal.step
            lower, upper = size_interval(state, n, noise)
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
        state, (lower, upper) = self._state, interval
        nulls = [null.effective_reps(state.null_size(n)) for null in state.nulls]
        have = np.array([state.alternative.effective_reps(n), min(nulls, default=1)])
        spreads = np.array([noise.counted, max(noise.gain, noise.loss)]) * np.sqrt(have)
        wanted = SPARE * spreads * spreads.sum() * (noise.sizes_per_score / allowed) ** 2
        sizes = [min(state.sizes, key=lambda size: abs(size - n)) if is_near(n, state.sizes) else n]
        if state.counts_each_size:  # the sizes in doubt are those that were counted near the target
            sizes = [
                s
                for s in state.sizes
                if lower - state.goal.step <= s <= upper and _in_doubt(state, s, noise)
            ] or [n]
        if state.counts_each_size or (wanted <= have).all():
            wanted = 2 * have * (spreads > 0)
        missing = (wanted - have).clip(min=0)
        if not self._rounds:
            state.source.expect(n, round(missing @ [1, len(nulls)]) * len(sizes))
        self._rounds += 1
        least = state.alternative.stored.reps
        more, more_nulls = (
            max(math.ceil(own), least) if own else 0
            for own in np.minimum(missing, LARGEST_GROWTH * have)
        )
        for size in sizes:
            if more_nulls:
                state.simulate_nulls(size, FIRST_ROUND + self._rounds, more_nulls)
            if more:
                state.simulate(size, FIRST_ROUND + self._rounds, more)


def _in_doubt(state: SearchState, n: int, noise: Noise) -> bool:
    return abs(state.score(n) - state.goal.target) <= math.hypot(
        noise.counted, max(noise.gain, noise.loss)
    )
