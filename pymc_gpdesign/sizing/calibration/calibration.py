"""The rules that hold the type I error rate under every null: the user's own, or tuned ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from pymc_gpdesign.common.argument_checks import instance, one_of, probability
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.sizing.calibration.spending import Spending, cumulative_errors
from pymc_gpdesign.sizing.calibration.tuning import Tuner
from pymc_gpdesign.sizing.evidence.lines import Lines
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.trial.protocol import TrialProtocol
from pymc_gpdesign.trial.rules import (
    FALSE_CLAIM,
    FUTILITY,
    Rules,
    Thresholds,
    restated,
    rules_from_json,
    without_futility,
)

# A threshold cannot be placed unless so many of the simulated trials may be type I errors.
FEWEST_ERRORS = 5


@dataclass(frozen=True)
class Calibration:
    """The user's settings for holding the type I error rate at `alpha`.

    Attributes
    ----------
    rules : Rules or None
        The rules that the user gave.
    spending : str, sequence of float or None
        How alpha is spent over the analyses. Without it, one rule's thresholds move together.
    binding : bool
        Whether every stop for futility is obeyed. If not, alpha holds either way.
    tune : {"success", "interim_success"}
        The rule whose thresholds move.
    confidence : float or None
        The confidence with which the true rate, and not just the simulated one, must hold alpha.
    """

    rules: Rules | None
    alpha: float
    spending: Spending
    binding: bool
    tune: str
    confidence: float | None = None

    def check(self, protocol: TrialProtocol, reps: int, *, may_keep: bool = False) -> None:
        """Raise if the settings do not suit the protocol, or `reps` trials cannot resolve alpha.

        `may_keep` says that the caller keeps given rules that hold alpha, unless there is
        `spending`.
        """
        probability("alpha", self.alpha)
        one_of("tune", self.tune, ("success", "interim_success"))
        if self.rules is not None:
            instance("rules", self.rules, Rules)
        thresholds = Thresholds.of(self.template, protocol)
        if self.tune == "interim_success" and "ip" not in thresholds.predictive_kinds:
            raise ValueError("tune='interim_success' needs rules with an interim_success to tune.")
        if self.tune == "interim_success" and self.spending is None and not self.has_success:
            raise ValueError("Tuning xi keeps gamma as it is, so the rules need `success`.")
        if self.spending is not None:
            cumulative_errors(self.spending, self.alpha, np.array(protocol.looks))
        can_spend = len(protocol.looks) > 1 or (may_keep and self.has_success)
        warn_of_moot(
            "the calibration",
            spending=self.spending is not None and not can_spend,
            binding=not self.binding and not thresholds.applies(FUTILITY).any(),
        )
        needed_errors = FEWEST_ERRORS
        if self.confidence is not None:
            if probability("confidence", self.confidence) < 0.5:
                raise ValueError(
                    f"confidence must be at least 0.5, such as 0.95, not {self.confidence}."
                )
            needed_errors = stats.gamma.ppf(self.confidence, FEWEST_ERRORS + 1)
        if reps * self.alpha < needed_errors:
            raise ValueError(
                f"{reps} repetitions cannot resolve alpha={self.alpha:g}. Use at least "
                f"{math.ceil(needed_errors / self.alpha)}, and many more for a protocol."
            )

    def allowed_rate(self, nulls: Sequence[Lines], sizes: Sequence[int]) -> float:
        """Return the simulated error rate that is allowed: alpha or, with a `confidence`, less.

        If k errors are allowed in R trials, the true rate exceeds alpha with the probability that
        a binomial(R, alpha) count is at most k.
        """
        if self.confidence is None:
            return self.alpha
        fewest = min(min(null.stored.reps, null.effective_reps(n)) for null in nulls for n in sizes)
        reps = math.ceil(round(fewest, 6))
        allowed_errors = stats.binom.ppf(1 - self.confidence, reps, self.alpha) - 1
        return max(allowed_errors, 0.5) / reps

    @property
    def has_success(self) -> bool:
        """Whether the user gave a threshold for success."""
        return self.rules is not None and self.rules.success is not None

    @property
    def template(self) -> Rules:
        """The rules that tuning starts from: the user's, with 1 - alpha if they lack `success`."""
        rules = self.rules or Rules()
        return rules if self.has_success else replace(rules, success=1 - self.alpha)

    def null_rules(self, rules: Rules, protocol: TrialProtocol) -> list[Rules]:
        """Return each form of the rules under which the error rate must hold.

        Futility that does not bind may be ignored or obeyed. Ignoring it is the worse, unless a
        floor can drop one hypothesis and leave others.
        """
        if self.binding:
            return [rules]
        both = Thresholds.of(self.template, protocol).futility_can_raise_errors
        return [without_futility(rules), rules][: 1 + both]

    def null_rules_for(self, stored: StoredTrials, rules: Rules) -> list[Rules]:
        """Return those forms that these trials serve: all, unless they ran under one of them."""
        forms = self.null_rules(rules, stored.protocol)
        if len(forms) == 1 or "stop_under" not in stored.sims.attrs:
            return forms
        ran_under = rules_from_json(stored.sims.attrs["stop_under"])
        return forms[:1] if ran_under == without_futility(ran_under) else forms[1:]

    @property
    def may_keep_rules(self) -> bool:
        """Whether the user's rules would be used unchanged if they held alpha."""
        return self.has_success and self.spending is None

    def keeps_rules(self, nulls: Sequence[Lines], n: int) -> bool:
        """Return whether the user's rules may be kept, and hold alpha at n."""
        return self.may_keep_rules and self._tuner(nulls, [n]).holds(
            self._starting_thresholds(nulls), self.allowed_rate(nulls, [n])
        )

    def tuned(self, nulls: Sequence[Lines], sizes: Sequence[int], factor: float = 1.0) -> Rules:
        """Return the rules that hold `factor` times the allowed rate, at each null and size."""
        rules, rate = self.template, factor * self.allowed_rate(nulls, sizes)
        tuner, start = self._tuner(nulls, sizes), self._starting_thresholds(nulls)
        if self.spending is None:
            return restated(rules, self.tune, tuner.shift(start, self.tune, rate))
        errors = cumulative_errors(self.spending, self.alpha, nulls[0].information(sizes[0]))
        tuned = tuner.spend(start, self.tune, errors * (rate / self.alpha))
        if not np.array_equal(
            tuned.levels["interim_success"], start.levels["interim_success"], equal_nan=True
        ):
            rules = restated(rules, "interim_success", tuned, listed=True)
        return restated(rules, "success", tuned, listed=True)

    def _starting_thresholds(self, nulls: Sequence[Lines]) -> Thresholds:
        """Return the template's thresholds, with any floors that some null obeys.

        Every null must be able to answer for them.
        """
        by_case = [
            null.stored.thresholds(rules, FALSE_CLAIM)
            for null in nulls
            for rules in self.null_rules_for(null.stored, self.template)
        ]
        return max(by_case, key=lambda thresholds: len(thresholds.in_force))

    def _tuner(self, nulls: Sequence[Lines], sizes: Sequence[int]) -> Tuner:
        """Return a tuner for these nulls and sizes.

        Where the rule is given by hypothesis, one that is true under every null is not tuned.
        """
        cases = [
            (null.at(n), rules == self.template)
            for null in nulls
            for rules in self.null_rules_for(null.stored, self.template)
            for n in sizes
        ]
        movable: Any = True
        if isinstance(getattr(self.template, self.tune), dict):
            movable = np.any(
                [null.stored.at(null.stored.sizes[0]).can_be_false for null in nulls], 0
            )
        return Tuner(cases, min(null.stored.reps for null in nulls), movable)
