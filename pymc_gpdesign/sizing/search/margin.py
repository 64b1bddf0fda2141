"""Adding repetitions at the answer until the interval for n is as narrow as was asked."""

import math
from collections.abc import Callable

import numpy as np

from pymc_gpdesign.sizing.result_checks.extrapolation import is_near
from pymc_gpdesign.sizing.search.interval import ScoreError, size_interval
from pymc_gpdesign.sizing.search.state import SearchState

# The rounds of added trials are numbered after those of the confirmations.
FIRST_ROUND, MOST_ROUNDS = 100, 12
# A round adds at most this multiple of the trials, so that later ones follow the answer.
LARGEST_GROWTH = 6
# So many times the trials that theory asks for are aimed at.
SAFETY_FACTOR = 1.1


class MarginSearch:
    """The rounds of added trials that bring the interval for n within the goal's `n_margin`."""

    def __init__(self, state: SearchState) -> None:
        self._state, self._rounds = state, 0

    def run(self, locate: Callable[[], tuple[int, list[str]]]) -> tuple[int, list[str]]:
        """Return the size and any notes, once its interval is narrow enough or the rounds run out.

        `locate` returns the size that the simulations so far recommend, with any notes.
        """
        state, margin = self._state, self._state.goal.n_margin
        while True:
            n, notes = locate()
            if margin is None:
                return n, notes
            error, step = ScoreError.at(state, n), state.goal.step
            lower, upper = size_interval(state, n, error)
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
            self._add_trials(n, _sizes_in_doubt(state, n, lower, upper, error), error, allowed)

    def _add_trials(self, n: int, sizes: list[int], error: ScoreError, allowed: int) -> None:
        """Simulate more trials at these sizes, to bring the margin for n down to `allowed`.

        The alternative and the nulls get trials in proportion to the error in one trial of each.
        Each array here holds the alternative's value, and then the nulls'.
        """
        state, reps = self._state, self._state.effective_reps(n)
        margins = np.array([error.from_count, max(error.threshold_rise, error.threshold_fall)])
        per_trial = margins * np.sqrt(reps)
        needed = (
            SAFETY_FACTOR * per_trial * per_trial.sum() * (error.sizes_per_score / allowed) ** 2
        )
        if state.counts_each_size or (needed <= reps).all():
            needed = 2 * reps * (per_trial > 0)
        missing = (needed - reps).clip(min=0)
        if not self._rounds:
            state.source.expect(n, round(missing @ [1, len(state.source.nulls)]) * len(sizes))
        self._rounds += 1
        alternative_reps, null_reps = (
            max(math.ceil(count), state.alternative.stored.reps) if count else 0
            for count in np.minimum(missing, LARGEST_GROWTH * reps)
        )
        for size in sizes:
            if null_reps:
                state.simulate_nulls(size, FIRST_ROUND + self._rounds, null_reps)
            if alternative_reps:
                state.simulate(size, FIRST_ROUND + self._rounds, alternative_reps)


def _sizes_in_doubt(
    state: SearchState, n: int, lower: int, upper: float, error: ScoreError
) -> list[int]:
    """Return the sizes at which more trials would narrow the interval from `lower` to `upper`.

    If each size is counted on its own, they are those whose score is too near the target to tell.
    """
    if not state.counts_each_size:
        return [state.nearest_size(n) if is_near(n, state.sizes) else n]
    margin = math.hypot(error.from_count, max(error.threshold_rise, error.threshold_fall))
    inside = [size for size in state.sizes if lower - state.goal.step <= size <= upper]
    return [
        size for size in inside if abs(state.score(size) - state.goal.target_score) <= margin
    ] or [n]
