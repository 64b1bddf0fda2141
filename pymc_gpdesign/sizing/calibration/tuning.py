"""Bisection on thresholds until the null's count of successes is within what is allowed."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.sizing.evidence.lines import View, cumulative_success
from pymc_gpdesign.trial.protocol import ALL
from pymc_gpdesign.trial.rules import CONDITION, Thresholds

# On the probit scale. Beyond this, 1 - threshold is lost to rounding.
STRICTEST = 8.0
# Clears the numerical noise on tied values of PP, so that discrete data fall on one side.
CLEARANCE = 5e-4
WELL_COUNTED = 30
SPENDING_PASSES = 4
FIXES = {
    "success": "Check that the simulations are of the null, and the learning rate not too large.",
    "interim_success": "Raise `success`, or tune it.",
}


class UnattainableError(ValueError):
    """No threshold holds the error rate."""


@dataclass(frozen=True)
class Tuner:
    """Errors are held in every one of these sets of null trials.

    Of several hypotheses, only the thresholds of those that are `movable` are tuned.
    """

    sizes: list[list[View]]
    reps: int
    movable: np.ndarray | bool = True

    def holds(self, thresholds: Thresholds, error: float, through: int = -1) -> bool:
        return all(
            cumulative_success(at, thresholds)[through] <= error + 1e-12 for at in self.sizes
        )

    def shift(self, thresholds: Thresholds, name: str, error: float) -> Thresholds:
        """Move all of one rule's thresholds together."""
        found = self._lowest(thresholds, name, self._tunable(thresholds, name), error, -1)
        if found is None:
            raise _unattainable(name, error)
        return found

    def spend(self, thresholds: Thresholds, name: str, errors: np.ndarray) -> Thresholds:
        """Tune each analysis in turn. An interim one that can spend nothing is skipped."""
        last = len(errors) - 1
        deciding = "interim_success" if thresholds.interims_use_ip else "success"
        decides = self._tunable(thresholds, deciding)
        decides[last] = False
        interims = _analyses(decides)
        gamma = np.where(decides, thresholds.ip_gamma, thresholds.success)
        start = thresholds.with_levels("success", gamma)
        # Futility looks ahead to the final gamma, so tuning that changes the earlier errors.
        passes = SPENDING_PASSES if "fp" in thresholds.predictive_kinds else 1
        for remaining in reversed(range(passes)):
            thresholds, spent = start, 0.0
            for t in interims + [last] * (last in _analyses(self._tunable(start, "success"))):
                own, found = "success" if t == last else name, None
                here = self._tunable(thresholds, own)
                here[np.arange(last + 1) != t] = False
                least = -math.inf
                if t < last:  # the last count is all of alpha, which is checked to be enough
                    least = self._smooth_floor(thresholds, t, errors[t], errors[t] - spent)
                if t == last and passes > 1 and not remaining:
                    # Only a rise is sure to keep them.
                    least = ndtri(thresholds.success[here].max())
                if errors[t] > spent or t == last:
                    found = self._lowest(thresholds, own, here, errors[t], t, least)
                if found is not None:
                    thresholds, spent = found, errors[t]
                elif t == last:
                    raise _unattainable("success", errors[t])
                else:
                    skipped = np.where(here, np.nan, thresholds.levels[deciding])
                    thresholds = thresholds.with_levels(deciding, skipped)
            start = start.with_levels(
                "success", np.concatenate([gamma[:last], thresholds.success[last:]])
            )
        return thresholds

    def _tunable(self, thresholds: Thresholds, name: str) -> np.ndarray:
        """A gamma of 0 is that of a width that stands alone."""
        values = thresholds.levels[name]
        return ((values > 0) | (values == 0) & ~thresholds.applies(CONDITION)) & self.movable

    def _lowest(
        self,
        thresholds: Thresholds,
        name: str,
        where: np.ndarray,
        error: float,
        through: int,
        least: float = -math.inf,
    ) -> Thresholds | None:
        """These thresholds, as low as the error up to analysis `through` allows."""
        values = thresholds.levels[name]
        z = np.clip(ndtri(values[where]), -STRICTEST, STRICTEST)
        below_top = (z - z.max()).tolist()

        def moved(top: float) -> Thresholds:
            changed = values.copy()
            probits = (min(max(top + gap, -STRICTEST), STRICTEST) for gap in below_top)
            changed[where] = [rounded_up(float(ndtr(probit))) for probit in probits]
            return thresholds.with_levels(name, changed)

        def holds(top: float) -> bool:
            return self.holds(moved(top), error, through)

        highest = STRICTEST + np.ptp(z)
        if not holds(highest):
            return None
        # An xi below one half would declare success on data that predict failure.
        lowest = max(least, -STRICTEST if name == "success" else np.ptp(z))
        top = _least_passing(holds, min(lowest, highest), highest)
        return moved(top + CLEARANCE if holds(top + CLEARANCE) else top)

    def _smooth_floor(self, thresholds: Thresholds, t: int, error: float, step: float) -> float:
        """Where too few errors are allowed to count them, a normal tail places the threshold."""
        if thresholds.interims_use_ip or error * self.reps >= WELL_COUNTED:
            return -math.inf
        levels = np.array([0.75, 1 - min(WELL_COUNTED / self.reps, 0.1)])
        floors = [-math.inf]
        for views in self.sizes:
            evidence = max(views, key=lambda view: view.weight).evidence
            may_err = ~evidence.holds.all(axis=0) & (thresholds.success[t] > 0)
            parts = list(itertools.compress(evidence.hypotheses, may_err))
            # Where one claim is enough, each may spend only its share.
            share = max(step, 1e-300) / (1 if thresholds.require == ALL else max(len(parts), 1))
            for part in parts:
                near, far = np.nanquantile(logit_to_probit(part.logit_pp(t)), levels)
                scale = (far - near) / np.diff(ndtri(levels))[0]
                floors.append(far + scale * (-ndtri(share) - ndtri(levels[1])))
        return max(floors)


def _analyses(marks: np.ndarray) -> list[int]:
    return np.unique(np.nonzero(marks)[0]).tolist()


def _unattainable(name: str, error: float) -> ValueError:
    return UnattainableError(
        f"No value of `{name}` holds the error rate at {error:g}. {FIXES[name]}"
    )


def _least_passing(passes: Callable[[float], bool], low: float, high: float) -> float:
    if passes(low):
        return low
    while high - low > 1e-4:
        middle = (low + high) / 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high


def rounded_up(threshold: float) -> float:
    """To four significant digits of the nearer tail, so that a protocol can print it whole."""
    digits = min(3 - math.floor(math.log10(min(threshold, 1 - threshold))), 15)
    return min(math.ceil(round(threshold * 10**digits, 6)), 10**digits - 1) / 10**digits
