"""The Monte Carlo interval for the recommended n.

It holds the sizes whose true power could be the target. Two independent errors move the estimate
of that power: the count under the alternative, and the thresholds, which were placed by a count
under the null. They are added on the probit scale, where power is nearly linear in both.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from pymc_gpdesign.sizing.knowledge import ALTERNATIVE, NULL, Goal, Knowledge
from pymc_gpdesign.sizing.lines import cumulative_success
from pymc_gpdesign.sizing.precision import share_se, z_of
from pymc_gpdesign.sizing.tuning import UnattainableError


def size_interval(known: Knowledge, goal: Goal, n: int) -> tuple[int, float]:
    z, centre = z_of(goal.ci_prob), ndtri(goal.power)
    density = math.exp(-(centre**2) / 2) / math.sqrt(2 * math.pi)
    gain, loss = _threshold_noise(known, goal, n, z)

    def end(sign: int, from_thresholds: float) -> int | None:
        def target(size: int) -> float:
            counted = z * share_se(goal.power, known.lines[ALTERNATIVE].effective_reps(size))
            return ndtr(centre + sign * math.hypot(counted / density, from_thresholds))

        return known.crossing(target)

    return min(end(-1, gain) or n, n), max(end(1, loss) or math.inf, n)


def _threshold_noise(known: Knowledge, goal: Goal, n: int, z: float) -> tuple[float, float]:
    """How far the probit of power rises, and falls, if the error rate is z standard errors off."""
    calibration, null, at = goal.calibration, known.lines[NULL], known.null_size(n)
    if calibration.keeps(null, at):
        return 0.0, 0.0
    alpha, alternative = calibration.level(null, [at]), known.lines[ALTERNATIVE]
    step, edge = z * share_se(alpha, null.effective_reps(at)) / alpha, 0.5 / null.stored.reps

    def probit(stretch: float) -> float:
        rules = calibration.tuned(null, [at], stretch)
        power = cumulative_success(alternative.at(n), alternative.stored.thresholds(rules))[-1]
        return ndtri(np.clip(power, edge, 1 - edge))

    here = probit(1)
    gain = abs(probit(min(1 + step, 0.99 / alpha)) - here)
    try:
        return gain, abs(here - probit(max(1 - step, 0.1)))
    except UnattainableError:  # xi cannot lower the error that far, so the other side stands in
        return gain, gain
