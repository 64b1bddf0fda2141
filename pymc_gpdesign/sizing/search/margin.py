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
            added = _further_trials(state, n, (lower, upper), error, allowed)
            if self._rounds == MOST_ROUNDS or not added:
                return n, [
                    *notes,
                    f"After {self._rounds} rounds of more trials the interval for n is still "
                    f"{lower} to {upper}, wider than n_margin={margin:g}. Power lies very near "
                    "its target over that stretch, as it may with discrete data, or where it "
                    "levels off.",
                ]
            self._add_trials(n, added)

    def _add_trials(self, n: int, added: dict[int, np.ndarray]) -> None:
        """Simulate more trials at each size: so many of the alternative, and of each null."""
        state = self._state
        if not self._rounds:
            trials = np.sum(list(added.values()), axis=0)
            state.source.expect(n, round(trials @ [1, len(state.source.nulls)]))
        self._rounds += 1
        most = LARGEST_GROWTH * state.effective_reps(n)
        for size, missing in added.items():
            alternative_reps, null_reps = (
                max(math.ceil(count), state.alternative.stored.reps) if count else 0
                for count in np.minimum(missing, most)
            )
            if null_reps:
                state.simulate_nulls(size, FIRST_ROUND + self._rounds, null_reps)
            if alternative_reps:
                state.simulate(size, FIRST_ROUND + self._rounds, alternative_reps)


def _further_trials(
    state: SearchState, n: int, interval: tuple[int, float], error: ScoreError, allowed: int
) -> dict[int, np.ndarray]:
    """Return the trials to add at each size, or none if more would not close the interval."""
    if state.counts_each_size:
        sizes = _sizes_in_doubt(state, n, *interval, error)
        return dict.fromkeys(sizes, _as_many_again(state, n, error))
    if (missing := _missing_trials(state, n, error, allowed)).any():
        return {_simulated_near(state, n): missing}
    # There are enough trials at n, so those at an end may be too few to rule that end out.
    ends = [end for end in interval if allowed < abs(end - n) < math.inf]
    sizes, largest = [_simulated_near(state, int(end)) for end in ends], state.sizes[-1]
    if interval[1] == math.inf and state.effective_reps(largest)[0] < state.effective_reps(n)[0]:
        sizes.append(largest)
    return {size: _as_many_again(state, size, error) for size in sizes}


def _margins(error: ScoreError) -> np.ndarray:
    """Return the score's margins of error from the alternative's trials, and from the nulls'."""
    return np.array([error.from_count, max(error.threshold_rise, error.threshold_fall)])


def _missing_trials(state: SearchState, n: int, error: ScoreError, allowed: int) -> np.ndarray:
    """Return the further trials at n that would bring the margin for n down to `allowed`.

    The alternative and the nulls get trials in proportion to the error in one trial of each.
    """
    reps = state.effective_reps(n)
    per_trial = _margins(error) * np.sqrt(reps)
    needed = SAFETY_FACTOR * per_trial * per_trial.sum() * (error.sizes_per_score / allowed) ** 2
    return (needed - reps).clip(min=0)


def _as_many_again(state: SearchState, n: int, error: ScoreError) -> np.ndarray:
    """Return the trials that double those at n, for the alternative and nulls that add error."""
    return state.effective_reps(n) * (_margins(error) > 0)


def _simulated_near(state: SearchState, n: int) -> int:
    return state.nearest_size(n) if is_near(n, state.sizes) else n


def _sizes_in_doubt(
    state: SearchState, n: int, lower: int, upper: float, error: ScoreError
) -> list[int]:
    """Return the sizes from `lower` to `upper` whose own counts are too near the target to tell."""
    margin = math.hypot(*_margins(error))
    inside = [size for size in state.sizes if lower - state.goal.step <= size <= upper]
    return [
        size for size in inside if abs(state.score(size) - state.goal.target_score) <= margin
    ] or [n]
