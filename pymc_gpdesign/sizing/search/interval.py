"""The Monte Carlo interval for the recommended n.

It holds the sizes whose true power could be the target. Two independent errors move the estimate
of that power: the count under the alternative, and the thresholds, which were placed by a count
under the null. They are added on the probit scale, where power is nearly linear in both.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pymc_gpdesign.sizing.calibration.tuning import UnattainableError
from pymc_gpdesign.sizing.characteristics import characteristics
from pymc_gpdesign.sizing.precision import critical_z, share_se
from pymc_gpdesign.sizing.search.goal import LEAST_SECOND_RATIO
from pymc_gpdesign.sizing.search.state import SearchState

# Rounding each end up to a whole size adds coverage. This much of a step takes about that back.
ROUNDING = 0.25
# The least relative change in the error rate over which the score's slope in it is measured.
LEAST_RATE_CHANGE = 0.4


class ScoreError(NamedTuple):
    """The Monte Carlo margins of error of the score at n, at the interval's coverage.

    The score is that of `SearchGoal.score`: usually the probit of power.

    Attributes
    ----------
    from_count : float
        The margin from the count under the alternative.
    threshold_rise, threshold_fall : float
        How far the error in the thresholds could raise the score, and lower it.
    sizes_per_score : float
        The change in n that adds 1 to the score, or 0 if the score does not rise.
    """

    from_count: float
    threshold_rise: float
    threshold_fall: float
    sizes_per_score: float

    @classmethod
    def at(cls, state: SearchState, n: int) -> "ScoreError":
        """Return the margins at n, with the score's slope between a size on either side."""
        goal, z = state.goal, critical_z(state.goal.ci_prob)
        ends = goal.round_up(round(n / LEAST_SECOND_RATIO)), goal.round_up(n * LEAST_SECOND_RATIO)
        # A width's power rises so fast that only a short stretch has a slope.
        for _ in range(8):
            low, high = (state.score(size, state.rules(n)) for size in ends)
            if goal.power is None or max(-low, high) < 3 or ends[1] - ends[0] <= 2 * goal.step:
                break
            ends = goal.round_up((ends[0] + n) // 2), goal.round_up((ends[1] + n) / 2)
        slope = (ends[1] - ends[0]) / (high - low) if high > low else 0.0
        return cls(z * _score_se(state, n), *_threshold_margins(state, n, z), slope)


def size_interval(state: SearchState, n: int, error: ScoreError | None = None) -> tuple[int, float]:
    """Return the interval for the recommended n. Its upper end may be infinite."""
    goal, at_n = state.goal, error or ScoreError.at(state, n)

    def limit(sign: int, size: int) -> float:
        """Return the score beyond which a size is surely above (1) or below (-1) the target."""
        parts = np.array(
            [at_n.from_count, at_n.threshold_fall if sign > 0 else at_n.threshold_rise]
        )
        margin = math.hypot(*parts * np.sqrt(state.effective_reps(n) / state.effective_reps(size)))
        if at_n.sizes_per_score and not state.counts_each_size:
            margin = max(margin - ROUNDING * goal.step / at_n.sizes_per_score, margin / 2)
        return goal.target_score + sign * margin

    lower = min(state.crossing(lambda size: limit(-1, size)) or n, n)
    upper = max(state.crossing(lambda size: limit(1, size)) or math.inf, n)
    return lower, upper


def _score_se(state: SearchState, n: int) -> float:
    """Return the score's standard error from the count under the alternative (delta method)."""
    goal = state.goal
    if goal.power is None:
        figures = characteristics(state.alternative, [n], [state.rules(n)], widths=True)
        return float((figures["interval_width_se"] / figures["interval_width"]).max())
    density = math.exp(-(goal.target_score**2) / 2) / math.sqrt(2 * math.pi)
    return share_se(goal.power, state.alternative.effective_reps(n)) / density


def _threshold_margins(state: SearchState, n: int, z: float) -> tuple[float, float]:
    """Return how far the score rises, and falls, if the error rate is z standard errors off."""
    calibration, nulls, null_n = state.goal.calibration, state.nulls, state.null_size(n)
    if calibration is None or calibration.keeps_rules(nulls, null_n):
        return 0.0, 0.0
    alpha = calibration.allowed_rate(nulls, [null_n])
    step = z * share_se(alpha, min(null.effective_reps(null_n) for null in nulls)) / alpha
    # Where the data allow it, a longer step shows the slope with less noise.
    longer_step = step if state.counts_each_size else max(step, LEAST_RATE_CHANGE)
    score = state.score(n, calibration.tuned(nulls, [null_n]))

    def change(sign: int) -> float:
        near, far = (
            np.clip(1 + sign * length, 0.1, 0.99 / alpha) for length in (step, longer_step)
        )
        share = (ndtri(near * alpha) - ndtri(alpha)) / (ndtri(far * alpha) - ndtri(alpha))
        return share * abs(state.score(n, calibration.tuned(nulls, [null_n], far)) - score)

    rise = change(1)
    try:
        return rise, change(-1)
    except UnattainableError:  # xi cannot lower the error that far, so the other side stands in
        return rise, rise
