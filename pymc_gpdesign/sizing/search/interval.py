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
from pymc_gpdesign.sizing.precision import share_se, z_of
from pymc_gpdesign.sizing.search.goal import NEAREST_SECOND
from pymc_gpdesign.sizing.search.state import SearchState

# Rounding each end up to a whole size adds coverage. This much of a step takes about that back.
ROUNDING = 0.25
LEAST_STRETCH = 0.4


class Noise(NamedTuple):
    """In the score at n, at the interval's coverage: from the count, and from the thresholds."""

    counted: float
    gain: float
    loss: float
    sizes_per_score: float

    @classmethod
    def at(cls, state: SearchState, n: int) -> "Noise":
        goal, z = state.goal, z_of(state.goal.ci_prob)
        ends = goal.whole(round(n / NEAREST_SECOND)), goal.whole(n * NEAREST_SECOND)
        # A width's power rises so fast that only a short stretch has a slope.
        for _ in range(8):
            low, high = (state.score(size, state.rules(n)) for size in ends)
            if goal.power is None or max(-low, high) < 3 or ends[1] - ends[0] <= 2 * goal.step:
                break
            ends = goal.whole((ends[0] + n) // 2), goal.whole((ends[1] + n) / 2)
        slope = (ends[1] - ends[0]) / (high - low) if high > low else 0.0
        return cls(z * _score_se(state, n), *_threshold_noise(state, n, z), slope)


def size_interval(state: SearchState, n: int, noise: Noise | None = None) -> tuple[int, float]:
    goal, own = state.goal, noise or Noise.at(state, n)

    def reps(size: int) -> np.ndarray:
        nulls = [null.effective_reps(state.null_size(size)) for null in state.nulls]
        return np.array([state.alternative.effective_reps(size), min(nulls, default=1)])

    def slack(sign: int, size: int) -> float:
        """How far above (1) or below (-1) the target an estimate must lie to settle this size."""
        errors = np.array([own.counted, own.loss if sign > 0 else own.gain])
        error = math.hypot(*errors * np.sqrt(reps(n) / reps(size)))
        if own.sizes_per_score and not state.counts_each_size:
            error = max(error - ROUNDING * goal.step / own.sizes_per_score, error / 2)
        return sign * error

    lower = min(state.crossing(lambda size: goal.target + slack(-1, size)) or n, n)
    upper = max(state.crossing(lambda size: goal.target + slack(1, size)) or math.inf, n)
    return lower, upper


def _score_se(state: SearchState, n: int) -> float:
    goal = state.goal
    if goal.power is None:
        found = characteristics(state.alternative, [n], [state.rules(n)], widths=True)
        return float((found["interval_width_se"] / found["interval_width"]).max())
    density = math.exp(-(goal.target**2) / 2) / math.sqrt(2 * math.pi)
    return share_se(goal.power, state.alternative.effective_reps(n)) / density


def _threshold_noise(state: SearchState, n: int, z: float) -> tuple[float, float]:
    """How far the score rises, and falls, if the error rate is z standard errors off."""
    calibration, nulls, at = state.goal.calibration, state.nulls, state.null_size(n)
    if calibration is None or calibration.keeps_rules(nulls, at):
        return 0.0, 0.0
    alpha = calibration.allowed_rate(nulls, [at])
    step = z * share_se(alpha, min(null.effective_reps(at) for null in nulls)) / alpha
    # Where the data allow it, a longer step shows the slope with less noise.
    longer = step if state.counts_each_size else max(step, LEAST_STRETCH)

    here = state.score(n, calibration.tuned(nulls, [at]))

    def change(sign: int) -> float:
        near, far = (np.clip(1 + sign * own, 0.1, 0.99 / alpha) for own in (step, longer))
        share = (ndtri(near * alpha) - ndtri(alpha)) / (ndtri(far * alpha) - ndtri(alpha))
        return share * abs(state.score(n, calibration.tuned(nulls, [at], far)) - here)

    gain = change(1)
    try:
        return gain, change(-1)
    except UnattainableError:  # xi cannot lower the error that far, so the other side stands in
        return gain, gain
