"""Bisection on thresholds, until the simulated type I error rate is within what is allowed."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.sizing.evidence.lines import WeightedEvidence, cumulative_success
from pymc_gpdesign.trial.protocol import ALL, BEST
from pymc_gpdesign.trial.rules import CONDITION, FUTILITY, Thresholds

# Beyond this probit, 1 - threshold is lost to rounding.
LARGEST_PROBIT = 8.0
# This probit clears the numerical noise on tied values of PP, so discrete data fall on one side.
TIE_CLEARANCE = 5e-4
# With fewer errors than this allowed, counting them cannot place an interim threshold.
FEWEST_TO_COUNT = 30
SPENDING_PASSES = 4
ADVICE = {
    "success": "Check that the simulations are of the null, and the learning rate not too large.",
    "interim_success": "Raise `success`, or tune it.",
}


class UnattainableError(ValueError):
    """No threshold holds the error rate."""


@dataclass(frozen=True)
class Tuner:
    """A search for the lowest thresholds that hold an error rate in simulated trials.

    Attributes
    ----------
    cases : list of (list of WeightedEvidence, bool)
        The evidence under each null at each size, and whether its trials obey the thresholds for
        futility. The rate is held in every case.
    reps : int
        The fewest trials of any null.
    movable : ndarray of bool, or bool
        The hypotheses whose thresholds are tuned.
    """

    cases: list[tuple[list[WeightedEvidence], bool]]
    reps: int
    movable: np.ndarray | bool = True

    def holds(self, thresholds: Thresholds, error: float, through: int = -1) -> bool:
        """Return whether the error rate up to analysis `through` is at most `error` everywhere."""
        forms = {True: thresholds, False: thresholds.without_futility()}
        return all(
            cumulative_success(mixture, forms[obeys])[through] <= error + 1e-12
            for mixture, obeys in self.cases
        )

    def shift(self, thresholds: Thresholds, rule: str, error: float) -> Thresholds:
        """Return the thresholds with all of one rule's moved together, on the probit scale."""
        shifted = self._lowest(thresholds, rule, self._tunable(thresholds, rule), error, -1)
        if shifted is None:
            raise _unattainable(thresholds, rule, error)
        return shifted

    def spend(self, thresholds: Thresholds, rule: str, errors: np.ndarray) -> Thresholds:
        """Return the thresholds that spend these cumulative errors, tuning each analysis in turn.

        Interim analyses tune `rule`, and the final one tunes `success`. An interim analysis that
        can spend nothing is skipped.
        """
        final = len(errors) - 1
        interim_rule = "interim_success" if thresholds.interims_use_ip else "success"
        decides_early = self._tunable(thresholds, interim_rule)
        decides_early[final] = False
        interims = np.flatnonzero(decides_early.any(axis=1)).tolist()
        gamma = np.where(decides_early, thresholds.ip_gamma, thresholds.success)
        start = thresholds.with_levels("success", gamma)
        # Futility looks ahead to the final gamma, so tuning that changes the earlier errors.
        passes = SPENDING_PASSES if "fp" in thresholds.predictive_kinds else 1
        for passes_left in reversed(range(passes)):
            thresholds, spent = start, 0.0
            tunes_final = self._tunable(start, "success")[final].any()
            for t in [*interims, final] if tunes_final else interims:
                tuned_rule = "success" if t == final else rule
                moving = self._tunable(thresholds, tuned_rule)
                moving[np.arange(final + 1) != t] = False
                floor, tuned = -math.inf, None
                # The final analysis counts all of alpha, which has been checked to be enough.
                if t < final:
                    floor = self._normal_tail_floor(thresholds, t, errors[t], errors[t] - spent)
                elif passes > 1 and not passes_left:
                    # Only a rise in the final gamma is sure to keep the earlier errors.
                    floor = ndtri(thresholds.success[moving].max())
                if errors[t] > spent or t == final:
                    tuned = self._lowest(thresholds, tuned_rule, moving, errors[t], t, floor)
                if tuned is not None:
                    thresholds, spent = tuned, errors[t]
                elif t == final:
                    raise _unattainable(thresholds, "success", errors[t])
                else:
                    skipped = np.where(moving, np.nan, thresholds.levels[interim_rule])
                    thresholds = thresholds.with_levels(interim_rule, skipped)
            start = start.with_levels(
                "success", np.concatenate([gamma[:final], thresholds.success[final:]])
            )
        return thresholds

    def _tunable(self, thresholds: Thresholds, rule: str) -> np.ndarray:
        """Return which of a rule's thresholds may move, over (analysis, hypothesis).

        A gamma of 0 beside a width stays, as it marks a width that stands alone.
        """
        levels = thresholds.levels[rule]
        return ((levels > 0) | (levels == 0) & ~thresholds.applies(CONDITION)) & self.movable

    def _lowest(
        self,
        thresholds: Thresholds,
        rule: str,
        moving: np.ndarray,
        error: float,
        through: int,
        floor: float = -math.inf,
    ) -> Thresholds | None:
        """Return the `moving` thresholds as low as the error up to analysis `through` allows.

        Their probits keep their distances, and the top one stays at or above `floor`. Returns None
        if no thresholds hold the error.
        """
        levels = thresholds.levels[rule]
        z = np.clip(ndtri(levels[moving]), -LARGEST_PROBIT, LARGEST_PROBIT)
        gaps_to_top = (z - z.max()).tolist()

        def with_top(top: float) -> Thresholds:
            changed = levels.copy()
            probits = (min(max(top + gap, -LARGEST_PROBIT), LARGEST_PROBIT) for gap in gaps_to_top)
            changed[moving] = [rounded_up(float(ndtr(probit))) for probit in probits]
            return thresholds.with_levels(rule, changed)

        def holds(top: float) -> bool:
            return self.holds(with_top(top), error, through)

        highest = LARGEST_PROBIT + np.ptp(z)
        if not holds(highest):
            return None
        # An xi below one half would declare success on data that predict failure.
        lowest = min(max(floor, -LARGEST_PROBIT if rule == "success" else np.ptp(z)), highest)
        top = lowest if holds(lowest) else bisect(holds, highest, lowest, tolerance=1e-4)
        return with_top(top + TIE_CLEARANCE if holds(top + TIE_CLEARANCE) else top)

    def _normal_tail_floor(
        self, thresholds: Thresholds, t: int, error: float, increment: float
    ) -> float:
        """Return the least probit of gamma at analysis `t`, if too few errors are allowed to count.

        A normal tail through two upper quantiles of the probit of PP then places the threshold.
        `error` is the cumulative error, and `increment` the part that this analysis spends.
        """
        if thresholds.interims_use_ip or error * self.reps >= FEWEST_TO_COUNT:
            return -math.inf
        levels = np.array([0.75, 1 - min(FEWEST_TO_COUNT / self.reps, 0.1)])
        floors = [-math.inf]
        for mixture, _ in self.cases:
            evidence = max(mixture, key=lambda component: component.weight).evidence
            may_err = evidence.can_be_false & (thresholds.success[t] > 0)
            # Where one claim is enough, each hypothesis may spend only its share.
            shares = 1 if thresholds.require == ALL else max(int(may_err.sum()), 1)
            z = -ndtri(max(increment, 1e-300) / shares)
            for summaries in itertools.compress(evidence.hypotheses, may_err):
                inner, outer = np.nanquantile(logit_to_probit(summaries.logit_pp(t)), levels)
                sd = (outer - inner) / np.diff(ndtri(levels))[0]
                floors.append(outer + sd * (z - ndtri(levels[1])))
        return max(floors)


def _unattainable(thresholds: Thresholds, rule: str, error: float) -> ValueError:
    advice = ADVICE[rule]
    if (thresholds.applies(FUTILITY) & thresholds.protocol.of_kind(BEST)).any():
        advice += (
            " If floors close every arm but one, that arm is best whatever the threshold: lower "
            "the floors."
        )
    return UnattainableError(f"No value of `{rule}` holds the error rate at {error:g}. {advice}")


def bisect(
    passes: Callable[[float], bool], passing: float, failing: float, tolerance: float
) -> float:
    """Return a value that passes, within `tolerance` of where passing ends between these two."""
    while abs(passing - failing) > tolerance:
        middle = (passing + failing) / 2
        passing, failing = (middle, failing) if passes(middle) else (passing, middle)
    return passing


def rounded_up(threshold: float) -> float:
    """Return a threshold rounded up to four significant digits of its nearer tail.

    A protocol can then print it whole.
    """
    digits = min(3 - math.floor(math.log10(min(threshold, 1 - threshold))), 15)
    return min(math.ceil(round(threshold * 10**digits, 6)), 10**digits - 1) / 10**digits
