"""Each trial's chance of an exact fit, from how likely the emulator is to misjudge it.

If a trial is misjudged with probability p and is fitted with chance c, it adds p (1 / c - 1) to the
variance of a corrected count. The fewest fits for a given variance have c in proportion to the root
of p, as in Neyman's allocation.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import stats

from pymc_gpdesign.common.tails import logit_to_probit, probit_to_logit
from pymc_gpdesign.emulation.emulator import Emulated
from pymc_gpdesign.sizing.calibration.tuning import bisect
from pymc_gpdesign.trial.decisions import Recorded, decide
from pymc_gpdesign.trial.rules import Thresholds

# The errors that are tried, in sds of the emulator's error.
ERRORS = 0.25 * 1.5 ** np.arange(14)
# No prediction is trusted more than this, in the probit of PP.
LEAST_ERROR_SD = 0.02
# Unless the residuals have heavier tails, errors are taken to be Student's t with so many degrees.
ERROR_DEGREES = 5
# Where every doubtful trial is fitted, these are the ones misjudged with at least this probability.
DOUBTFUL = 0.02


def exact_chances(
    predicted: Recorded,
    emulated: Emulated,
    block: np.ndarray,
    judged_by: Sequence[Thresholds],
    *,
    added_variance: float,
    least: float,
    settles_doubts: bool,
) -> np.ndarray:
    """Return the chance of an exact fit for each trial of a block.

    Parameters
    ----------
    predicted : Recorded
        All the trials, with the best summaries so far.
    block : ndarray of int
        The positions of the trials that are to be sampled.
    added_variance : float
        How much the correction may add to the variance of any share of trials, as a fraction.
    least : float
        The chance of a trial that is beyond doubt.
    settles_doubts : bool
        Whether to fit every doubtful trial, so that even the uncorrected counts are right.
    """
    logits = {name: emulated.summaries[name][block] for name in emulated.error_sds}
    is_predictable = np.isfinite(np.hstack(list(logits.values()))).all(axis=(1, 2))
    chances = np.where(is_predictable, least, 1.0)
    ranks, holds = predicted.hypotheses[0].ranks, predicted.holds[block]
    sds = {name: values[block].clip(LEAST_ERROR_SD) for name, values in emulated.error_sds.items()}
    probits = {name: logit_to_probit(values) for name, values in logits.items()}

    def events(changed: dict[str, np.ndarray]) -> np.ndarray:
        return _events(Recorded.of(changed, ranks, holds), judged_by)

    as_predicted = events(logits)
    misjudged = np.zeros(as_predicted.shape)
    tails = _tail_probabilities(emulated.residuals)
    for (error, tail), sign in itertools.product(zip(ERRORS, tails, strict=True), (-1, 1)):
        moved = {name: probit_to_logit(probits[name] + sign * error * sds[name]) for name in logits}
        for is_moved in np.eye(len(predicted.hypotheses), dtype=bool):
            changed = {name: np.where(is_moved, moved[name], logits[name]) for name in logits}
            misjudged = np.maximum(misjudged, tail * (events(changed) != as_predicted))
    shares = _events(predicted, judged_by).mean(axis=1)
    variances = np.maximum(shares * (1 - shares), 1 / predicted.trials)
    for doubts, variance in zip(misjudged, variances, strict=True):
        chances = np.maximum(chances, _neyman(doubts, added_variance * variance, least))
    return np.where(settles_doubts & (misjudged >= DOUBTFUL).any(axis=0), 1.0, chances)


def _events(trials: Recorded, judged_by: Sequence[Thresholds]) -> np.ndarray:
    """Return, over (event, trial), all that the operating characteristics count."""
    events = []
    for thresholds in judged_by:
        outcomes = decide(trials, thresholds)
        events += [*outcomes.success(), *outcomes.reached[1:], outcomes.final.stopped_for_futility]
        if thresholds.protocol.named:
            events += [*outcomes.final.claimed, *outcomes.final.dropped]
    return np.array(events, bool).reshape(len(events), trials.trials)


def _tail_probabilities(residuals: np.ndarray) -> np.ndarray:
    """Return how likely an error is to misjudge a trial that is first changed by each of ERRORS."""
    needed = np.r_[0, ERRORS[:-1]] / 2 + ERRORS / 2
    seen = (np.abs(residuals) > needed[:, None]).sum(axis=1) / max(residuals.size, 1) / 2
    scale = np.sqrt(1 - 2 / ERROR_DEGREES)
    return np.maximum(seen, stats.t.sf(needed / scale, ERROR_DEGREES))


def _neyman(doubts: np.ndarray, variance: float, least: float) -> np.ndarray:
    """Return the least chances that add no more than this variance for each trial."""
    levels, level_of, counts = np.unique(doubts, return_inverse=True, return_counts=True)

    def chances(log_factor: float) -> np.ndarray:
        return (np.exp(log_factor) * np.sqrt(levels)).clip(least, 1)

    def is_enough(log_factor: float) -> bool:
        return counts @ (levels * (1 / chances(log_factor) - 1)) <= variance * doubts.size

    return chances(bisect(is_enough, 15, -10, tolerance=0.01))[level_of]
