"""The rules that hold the error rate under every null: the user's own, or tuned ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from pymc_gpdesign.common.argument_checks import instance, one_of, probability
from pymc_gpdesign.sizing.calibration.spending import Spending, cumulative_errors
from pymc_gpdesign.sizing.calibration.tuning import Tuner
from pymc_gpdesign.sizing.evidence.lines import Lines
from pymc_gpdesign.trial.protocol import TrialProtocol
from pymc_gpdesign.trial.rules import FALSE_CLAIM, Rules, Thresholds, restated, without_futility

FEWEST_ERRORS = 5


@dataclass(frozen=True)
class Calibration:
    rules: Rules | None
    alpha: float
    spending: Spending
    binding: bool
    tune: str
    confidence: float | None = None

    def check(self, protocol: TrialProtocol, reps: int) -> None:
        probability("alpha", self.alpha)
        one_of("tune", self.tune, ("success", "interim_success"))
        if self.rules is not None:
            instance("rules", self.rules, Rules)
        thresholds = Thresholds.of(self.template, protocol)
        if self.tune == "interim_success" and "ip" not in thresholds.predictive_kinds:
            raise ValueError("tune='interim_success' needs rules with an interim_success to tune.")
        if self.tune == "interim_success" and self.spending is None and not self.is_complete:
            raise ValueError("Tuning xi keeps gamma as it is, so the rules need `success`.")
        if self.spending is not None:
            cumulative_errors(self.spending, self.alpha, np.array(protocol.looks))
        least = FEWEST_ERRORS
        if self.confidence is not None:
            if probability("confidence", self.confidence) < 0.5:
                raise ValueError(
                    f"confidence must be at least 0.5, such as 0.95, not {self.confidence}."
                )
            least = stats.gamma.ppf(self.confidence, FEWEST_ERRORS + 1)
        if reps * self.alpha < least:
            raise ValueError(
                f"{reps} repetitions cannot resolve alpha={self.alpha:g}. Use at least "
                f"{math.ceil(least / self.alpha)}, and many more for a protocol."
            )

    def level(self, nulls: Sequence[Lines], sizes: Sequence[int]) -> float:
        """The simulated rate that is allowed.

        If k errors are allowed in R trials, the true rate exceeds alpha with the probability that
        a binomial(R, alpha) count is at most k.
        """
        if self.confidence is None:
            return self.alpha
        reps = math.ceil(
            round(
                min(min(null.stored.reps, null.effective_reps(n)) for null in nulls for n in sizes),
                6,
            )
        )
        return max(stats.binom.ppf(1 - self.confidence, reps, self.alpha) - 1, 0.5) / reps

    @property
    def is_complete(self) -> bool:
        return self.rules is not None and self.rules.success is not None

    @property
    def template(self) -> Rules:
        rules = self.rules or Rules()
        return rules if self.is_complete else replace(rules, success=1 - self.alpha)

    def counted(self, rules: Rules) -> Rules:
        """The rules under which errors are counted."""
        return rules if self.binding else without_futility(rules)

    @property
    def may_keep(self) -> bool:
        return self.is_complete and self.spending is None

    def keeps(self, nulls: Sequence[Lines], n: int) -> bool:
        """Whether the user's own rules hold alpha at n."""
        if not self.may_keep:
            return False
        return self._tuner(nulls, [n]).holds(self._start(nulls), self.level(nulls, [n]))

    def tuned(self, nulls: Sequence[Lines], sizes: Sequence[int], stretch: float = 1.0) -> Rules:
        """To `stretch` times the allowed rate."""
        rules, level = self.template, stretch * self.level(nulls, sizes)
        tuner, start = self._tuner(nulls, sizes), self._start(nulls)
        if self.spending is None:
            return restated(rules, self.tune, tuner.shift(start, self.tune, level))
        errors = cumulative_errors(self.spending, self.alpha, nulls[0].information(sizes[0]))
        found = tuner.spend(start, self.tune, errors * (level / self.alpha))
        if not np.array_equal(
            found.levels["interim_success"], start.levels["interim_success"], equal_nan=True
        ):
            rules = restated(rules, "interim_success", found, listed=True)
        return restated(rules, "success", found, listed=True)

    def _start(self, nulls: Sequence[Lines]) -> Thresholds:
        """Every null must be able to answer for the rules."""
        each = [null.stored.thresholds(self.counted(self.template), FALSE_CLAIM) for null in nulls]
        return each[0]

    def _tuner(self, nulls: Sequence[Lines], sizes: Sequence[int]) -> Tuner:
        """A hypothesis that is true under every null keeps a threshold that is its own."""
        views, movable = [null.at(n) for null in nulls for n in sizes], np.array(True)
        if isinstance(getattr(self.template, self.tune), dict):
            movable = ~np.all(
                [null.stored.at(null.stored.sizes[0]).holds.all(axis=0) for null in nulls], axis=0
            )
        return Tuner(views, min(null.stored.reps for null in nulls), movable)
