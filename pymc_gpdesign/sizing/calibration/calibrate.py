"""`calibrate`, and the settings that it shares with the search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import stats

from pymc_gpdesign import defaults
from pymc_gpdesign.common.argument_checks import instance, one_of, probability, whole_number
from pymc_gpdesign.sizing.calibration.spending import Spending, cumulative_errors
from pymc_gpdesign.sizing.calibration.tuning import Tuner, with_rule
from pymc_gpdesign.sizing.evidence.lines import LineOptions, Lines
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.result_checks.check import warn_of
from pymc_gpdesign.sizing.result_checks.fits import fit_checks
from pymc_gpdesign.trial.rules import Rules, Thresholds
from pymc_gpdesign.trial.timeline.looks import Looks

FEWEST_ERRORS = 5


def calibrate(
    null_sims: xr.Dataset,
    rules: Rules | None = None,
    *,
    alpha: float,
    spending: Spending = None,
    binding: bool = True,
    tune: str = "success",
    confidence: float | None = None,
    n: int | None = None,
    lines: str = defaults.LINES,
    bins: int = defaults.BINS,
) -> Rules:
    """The most lenient rules whose simulated type I error rate is at most `alpha`.

    Parameters
    ----------
    null_sims : xarray.Dataset
        From `simulate`, under the null.
    rules : Rules, optional
        A template. Its other thresholds and skipped analyses are kept. Without `spending`,
        thresholds that differ between analyses all move by one amount on the probit scale.
    spending : {"obrien-fleming", "pocock"} or sequence of float, optional
        Tune each analysis to a cumulative error.
    binding : bool
        Whether stops for futility count. If False, the rate holds even when they are ignored.
    tune : {"success", "interim_success"}
        Tune gamma, or xi. With `spending`, the final gamma is tuned either way.
    confidence : float, optional
        Hold the true rate at or below `alpha` with this probability. By default it is `alpha` on
        average, and so a little above it about half the time.
    n : int, optional
        The size at which to hold the rate. By default, every simulated size.
    lines, bins
        As in `operating_characteristics`, for a size that was not simulated.
    """
    stored = Stored(null_sims)
    stored.require_whole("calibration")
    calibration = Calibration(rules, alpha, spending, binding, tune, confidence)
    calibration.check(stored.looks, stored.reps)
    warn_of(fit_checks(stored.sims))
    sizes = stored.sizes if n is None else [whole_number("n", n)]
    return calibration.tuned(Lines(stored, LineOptions(lines, bins)), sizes)


@dataclass(frozen=True)
class Calibration:
    rules: Rules | None
    alpha: float
    spending: Spending
    binding: bool
    tune: str
    confidence: float | None = None

    def check(self, looks: Looks, reps: int) -> None:
        probability("alpha", self.alpha)
        one_of("tune", self.tune, ("success", "interim_success"))
        if self.rules is not None:
            instance("rules", self.rules, Rules)
        thresholds = Thresholds.of(self.template, len(looks))
        if self.tune == "interim_success" and "ip" not in thresholds.predictive_kinds:
            raise ValueError("tune='interim_success' needs rules with an interim_success to tune.")
        if self.tune == "interim_success" and self.spending is None and not self.is_complete:
            raise ValueError("Tuning xi keeps gamma as it is, so the rules need `success`.")
        if self.spending is not None:
            cumulative_errors(self.spending, self.alpha, np.array(looks))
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

    def level(self, lines: Lines, sizes: Sequence[int]) -> float:
        """The simulated rate that is allowed.

        If k errors are allowed in R trials, the true rate exceeds alpha with the probability that
        a binomial(R, alpha) count is at most k.
        """
        if self.confidence is None:
            return self.alpha
        reps = math.ceil(min(lines.stored.reps, *map(lines.effective_reps, sizes)))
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
        return rules if self.binding else replace(rules, futility=None, posterior_futility=None)

    @property
    def may_keep(self) -> bool:
        return self.is_complete and self.spending is None

    def keeps(self, lines: Lines, n: int) -> bool:
        """Whether the user's own rules hold alpha at n."""
        if not self.may_keep:
            return False
        counted = lines.stored.thresholds(self.counted(self.template))
        return Tuner([lines.at(n)], lines.stored.reps).holds(counted, self.level(lines, [n]))

    def kept_or_tuned(self, lines: Lines, n: int) -> Rules:
        return self.template if self.keeps(lines, n) else self.tuned(lines, [n])

    def tuned(self, lines: Lines, sizes: Sequence[int], stretch: float = 1.0) -> Rules:
        """To `stretch` times the allowed rate."""
        rules, stored, level = self.template, lines.stored, stretch * self.level(lines, sizes)
        tuner = Tuner([lines.at(n) for n in sizes], stored.reps)
        start = stored.thresholds(self.counted(rules))
        if self.spending is None:
            values = getattr(tuner.shift(start, self.tune, level), self.tune)
            per_analysis = isinstance(getattr(rules, self.tune), tuple)
            return with_rule(rules, self.tune, _listed(values) if per_analysis else values[0])
        errors = cumulative_errors(self.spending, self.alpha, lines.information(sizes[0]))
        found = tuner.spend(start, self.tune, errors * (level / self.alpha))
        if not np.array_equal(found.interim_success, start.interim_success, equal_nan=True):
            rules = replace(rules, interim_success=_listed(found.interim_success))
        return replace(rules, success=_listed(found.success))


def _listed(values: np.ndarray) -> tuple[float | None, ...]:
    return tuple(None if np.isnan(value) else float(value) for value in values)
