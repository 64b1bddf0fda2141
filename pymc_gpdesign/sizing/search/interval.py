"""The Monte Carlo interval for the recommended n.

It holds the sizes whose true power could be the target. Two independent errors move the estimate
of that power: the count under the alternative, and the thresholds, which were placed by a count
under the null. They are added on the probit scale, where power is nearly linear in both.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from pymc_gpdesign.sizing.calibration.tuning import UnattainableError
from pymc_gpdesign.sizing.evidence.lines import LEAST_SPREAD, cumulative_success
from pymc_gpdesign.sizing.precision import share_se, z_of
from pymc_gpdesign.sizing.search.knowledge import ALTERNATIVE, NEAREST_SECOND, NULL, Goal, Knowledge
from pymc_gpdesign.sizing.search.teeth import is_saw_toothed
from pymc_gpdesign.trial.rules import Rules


def size_interval(known: Knowledge, goal: Goal, n: int) -> tuple[int, float]:
    z, centre = z_of(goal.ci_prob), ndtri(goal.power)
    density = math.exp(-(centre**2) / 2) / math.sqrt(2 * math.pi)
    gain, loss = _threshold_noise(known, goal, n, z)

    def null_reps(size: int) -> float:
        return known.lines[NULL].effective_reps(known.null_size(size))

    def slack(sign: int, size: int) -> float:
        """How far above (1) or below (-1) the target an estimate must lie to settle this size."""
        counted = z * share_se(goal.power, known.lines[ALTERNATIVE].effective_reps(size)) / density
        placed = (loss if sign > 0 else gain) * math.sqrt(null_reps(n) / null_reps(size))
        return sign * math.hypot(counted, placed)

    lower = min(known.crossing(lambda size: ndtr(centre + slack(-1, size))) or n, n)
    upper = max(known.crossing(lambda size: ndtr(centre + slack(1, size))) or math.inf, n)
    sizes = np.array(sorted(known.sims[ALTERNATIVE]))
    if (sizes[1:] < LEAST_SPREAD * sizes[:-1]).any() and not is_saw_toothed(known, n):
        # Noise between close sizes can pass for a steep slope, so a long one is asked as well.
        ends = max(round(n / NEAREST_SECOND), goal.smallest), math.ceil(n * NEAREST_SECOND)
        low, high = (_probit_of_power(known, size, known.rules(n)) for size in ends)
        if high > low:
            per_probit = (ends[1] - ends[0]) / (high - low)
            lower = min(lower, max(round(n + per_probit * slack(-1, n)), goal.smallest))
            upper = max(upper, round(n + per_probit * slack(1, n)))
    return lower, upper


def _probit_of_power(known: Knowledge, n: int, rules: Rules) -> float:
    lines = known.lines[ALTERNATIVE]
    power = cumulative_success(lines.at(n), lines.stored.thresholds(rules))[-1]
    return ndtri(np.clip(power, 0.5 / lines.stored.reps, 1 - 0.5 / lines.stored.reps))


def _threshold_noise(known: Knowledge, goal: Goal, n: int, z: float) -> tuple[float, float]:
    """How far the probit of power rises, and falls, if the error rate is z standard errors off."""
    calibration, null, at = goal.calibration, known.lines[NULL], known.null_size(n)
    if calibration.keeps(null, at):
        return 0.0, 0.0
    alpha = calibration.level(null, [at])
    step = z * share_se(alpha, null.effective_reps(at)) / alpha

    def probit(stretch: float) -> float:
        return _probit_of_power(known, n, calibration.tuned(null, [at], stretch))

    here = probit(1)
    gain = abs(probit(min(1 + step, 0.99 / alpha)) - here)
    try:
        return gain, abs(here - probit(max(1 - step, 0.1)))
    except UnattainableError:  # xi cannot lower the error that far, so the other side stands in
        return gain, gain
