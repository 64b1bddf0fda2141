"""Thresholds that hold the type I error rate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from pymc_gpdesign.checks import instance, one_of, probability, warn, whole_number
from pymc_gpdesign.simulation.diagnostics import fit_problems
from pymc_gpdesign.sizing.lines import Lines
from pymc_gpdesign.sizing.spending import Spending, cumulative_errors
from pymc_gpdesign.sizing.stored import Stored
from pymc_gpdesign.tails import logit_to_probit
from pymc_gpdesign.trial.decisions import Evidence, decide
from pymc_gpdesign.trial.looks import sample_sizes
from pymc_gpdesign.trial.rules import Rules, Thresholds

# On the probit scale. Beyond this, 1 - threshold is lost to rounding.
STRICTEST = 8.0
# Clears the numerical noise on tied values of PP, so that discrete data fall on one side.
CLEARANCE = 5e-4
FEWEST_ERRORS = 5
WELL_COUNTED = 30
SPENDING_PASSES = 4


def calibrate(
    null_sims: xr.Dataset,
    rules: Rules | None = None,
    *,
    alpha: float,
    spending: Spending = None,
    binding: bool = True,
    tune: str = "success",
    n: int | None = None,
    lines: str = "probit",
    bins: int = 10,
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
    n : int, optional
        The size at which to hold the rate. By default, every simulated size.
    lines, bins
        As in `operating_characteristics`, for a size that was not simulated.
    """
    stored = Stored(null_sims)
    stored.require_whole("calibration")
    calibration = Calibration(rules, alpha, spending, binding, tune)
    calibration.check(stored.looks, stored.reps)
    for problem in fit_problems(stored.sims):
        warn(problem)
    sizes = stored.sizes if n is None else [whole_number("n", n)]
    return calibration.tuned(Lines(stored, lines, bins), sizes)


@dataclass(frozen=True)
class Calibration:
    rules: Rules | None
    alpha: float
    spending: Spending
    binding: bool
    tune: str

    def check(self, looks: tuple[float, ...], reps: int) -> None:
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
            cumulative_errors(self.spending, self.alpha, sample_sizes(1000, looks))
        if reps * self.alpha < FEWEST_ERRORS:
            raise ValueError(
                f"{reps} repetitions cannot resolve alpha={self.alpha:g}. Use at least "
                f"{math.ceil(FEWEST_ERRORS / self.alpha)}, and many more for a protocol."
            )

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

    def kept_or_tuned(self, lines: Lines, n: int) -> Rules:
        if self.is_complete and self.spending is None:
            outcomes = decide(lines.at(n), lines.stored.thresholds(self.counted(self.template)))
            if outcomes.success.sum() <= _allowed(self.alpha, lines.stored.reps):
                return self.template
        return self.tuned(lines, [n])

    def tuned(self, lines: Lines, sizes: Sequence[int]) -> Rules:
        lines.stored.thresholds(self.template)
        tuner = _Tuner([lines.at(n) for n in sizes], lines.stored.reps)
        start = lines.stored.thresholds(self.counted(self.template))
        if self.spending is None:
            where = ~np.isnan(getattr(start, self.tune))
            values = getattr(tuner.shift(start, self.tune, where, self.alpha, -1), self.tune)
            scalar = not isinstance(getattr(self.template, self.tune), tuple)
            return replace(self.template, **{self.tune: values[0] if scalar else _listed(values)})
        errors = cumulative_errors(
            self.spending, self.alpha, sample_sizes(sizes[0], lines.stored.looks)
        )
        found = tuner.spend(start, self.tune, errors)
        return replace(
            self.template, **{k: _listed(getattr(found, k)) for k in {"success", self.tune}}
        )


@dataclass(frozen=True)
class _Tuner:
    evidence: list[Evidence]
    reps: int

    def holds(self, thresholds: Thresholds, error: float, through: int) -> bool:
        counts = (decide(e, thresholds).success.sum(axis=1).cumsum() for e in self.evidence)
        return all(count[through] <= _allowed(error, self.reps) for count in counts)

    def shift(
        self,
        thresholds: Thresholds,
        name: str,
        where: np.ndarray,
        error: float,
        through: int,
        least: float = -math.inf,
    ) -> Thresholds:
        """Move these thresholds together until the error up to analysis `through` is held."""
        values = getattr(thresholds, name)
        z = np.clip(ndtri(values[where]), -STRICTEST, STRICTEST)

        def moved(top: float) -> Thresholds:
            changed = values.copy()
            changed[where] = [
                _rounded_up(p) for p in ndtr(np.minimum(z - z.max() + top, STRICTEST))
            ]
            return replace(thresholds, **{name: changed})

        def holds(top: float) -> bool:
            return self.holds(moved(top), error, through)

        highest = STRICTEST + np.ptp(z)
        if not holds(highest):
            if through >= 0:
                changed = np.where(where, np.nan, values)  # nothing may be spent here
                if through < len(values) - 1 and (
                    name != "success" or not thresholds.interims_use_ip
                ):
                    return replace(thresholds, **{name: changed})
            fix = (
                "Raise `success`, or tune it."
                if name != "success"
                else (
                    "Check that the simulations are of the null, and that the learning rate is not far too large."
                )
            )
            raise ValueError(f"No value of `{name}` holds the error rate at {error:g}. {fix}")
        # An xi below one half would declare success on data that predict failure.
        lowest = max(least, -STRICTEST if name == "success" else np.ptp(z))
        top = _least_passing(holds, min(lowest, highest), highest)
        return moved(top + CLEARANCE if holds(top + CLEARANCE) else top)

    def spend(self, thresholds: Thresholds, name: str, errors: np.ndarray) -> Thresholds:
        last = len(errors) - 1
        deciding = thresholds.interim_success if thresholds.interims_use_ip else thresholds.success
        active = [t for t in range(last) if not np.isnan(deciding[t])]
        active += [] if np.isnan(thresholds.success[last]) else [last]
        if thresholds.interims_use_ip:
            thresholds = replace(
                thresholds,
                success=np.where(np.isnan(deciding), thresholds.success, thresholds.ip_gamma),
            )
        # Futility looks ahead to the final gamma, so tuning that changes the earlier errors.
        passes = SPENDING_PASSES if "fp" in thresholds.predictive_kinds else 1
        for remaining in reversed(range(passes)):
            spent = 0.0
            for t in active:
                own = "success" if t == last else name
                least = self._smooth_floor(thresholds, t, errors[t], errors[t] - spent)
                if t == last and passes > 1 and not remaining:
                    least = ndtri(thresholds.success[last])
                where = np.arange(last + 1) == t
                start = np.where(
                    where & np.isnan(getattr(thresholds, own)), 0.5, getattr(thresholds, own)
                )
                thresholds = self.shift(
                    replace(thresholds, **{own: start}), own, where, errors[t], t, least
                )
                spent = errors[t]
        return thresholds

    def _smooth_floor(self, thresholds: Thresholds, t: int, error: float, step: float) -> float:
        """Where too few errors are allowed to count them, a normal tail places the threshold."""
        if thresholds.interims_use_ip or error * self.reps >= WELL_COUNTED:
            return -math.inf
        floors = []
        for evidence in self.evidence:
            levels = np.array([0.75, 1 - min(WELL_COUNTED / self.reps, 0.1)])
            near, far = np.nanquantile(logit_to_probit(evidence.logit_pp(t)), levels)
            scale = (far - near) / np.diff(ndtri(levels))[0]
            floors.append(far + scale * (-ndtri(max(step, 1e-300)) - ndtri(levels[1])))
        return max(floors)


def _allowed(error: float, reps: int) -> int:
    return math.floor(error * reps + 1e-6)


def _least_passing(passes: Callable[[float], bool], low: float, high: float) -> float:
    if passes(low):
        return low
    while high - low > 1e-4:
        middle = (low + high) / 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high


def _rounded_up(threshold: float) -> float:
    """To four significant digits of the nearer tail, so that a protocol can print it whole."""
    digits = min(3 - math.floor(math.log10(min(threshold, 1 - threshold))), 15)
    return min(math.ceil(round(threshold * 10**digits, 6)), 10**digits - 1) / 10**digits


def _listed(values: np.ndarray) -> tuple[float | None, ...]:
    return tuple(None if np.isnan(value) else float(value) for value in values)
