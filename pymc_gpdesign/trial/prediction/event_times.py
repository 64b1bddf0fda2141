"""Times to an event under each posterior draw, given the time that a subject has survived."""

from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.trial.hazards import CovariatePatterns, Hazard

# Times at which a model's own cumulative hazard is tabulated, as multiples of the horizon. Between
# them it is a power of time, which is exact for Weibull's.
MULTIPLES = np.r_[np.geomspace(1e-4, 0.02, 8, endpoint=False), np.geomspace(0.02, 1, 24)]
BEYOND = np.geomspace(1, 100, 13)[1:]


@dataclass(frozen=True)
class AtRisk:
    """The subjects who need a time: the `pending` ones by their patterns, then the future ones.

    The future subjects' `profiles` and `arms` are over (draw, subject), and one profile may stand
    for all. `survived` is the time that each has been followed already.
    """

    pending: np.ndarray
    profiles: np.ndarray
    arms: np.ndarray
    survived: np.ndarray

    def patterns(self) -> np.ndarray:
        """Return each subject's covariate pattern, over (draw, subject)."""
        pending = np.broadcast_to(self.pending, (len(self.arms), len(self.pending)))
        return np.hstack([pending, 2 * self.profiles + self.arms])


class ProportionalTimes:
    """Times from a baseline for each stratum, and hazards in proportion to it."""

    def __init__(
        self, hazard: Hazard, subjects: CovariatePatterns, rng: np.random.Generator
    ) -> None:
        self._strata = hazard._strata(subjects).repeat(2)
        stratum = self._strata[subjects.pattern]
        learned = [
            hazard._learned(subjects.only(stratum == k), rng) for k in range(stratum.max() + 1)
        ]
        self._baselines, self._risk = [baseline for baseline, _ in learned], learned[0][1]
        for k, (_, risk) in enumerate(learned[1:], 1):
            self._risk = np.where(self._strata == k, risk, self._risk)

    def __call__(self, draws: slice, at_risk: AtRisk, exposures: np.ndarray) -> np.ndarray:
        """Return when each cumulative hazard has gained its exposure, reusing that array."""
        risk = self._risk[draws]
        _divide_by_risk(exposures, risk, at_risk.pending, at_risk.profiles, at_risk.arms)
        first, *others = self._baselines
        if not others:
            return first.event_times(draws, at_risk.survived, exposures)
        strata = self._strata[at_risk.patterns()]
        for k, baseline in enumerate(self._baselines):
            times = baseline.event_times(draws, at_risk.survived, exposures.copy())
            np.copyto(exposures, times, where=strata == k)
        return exposures


class CensoredTimes:
    """Times from the distribution inside pm.Censored, whatever its family."""

    def __init__(self, subjects: CovariatePatterns) -> None:
        capped = subjects.follow_up < np.inf
        self._subjects = subjects
        self._grid = subjects.horizon * (MULTIPLES if capped else np.r_[MULTIPLES, BEYOND])

    def __call__(self, draws: slice, at_risk: AtRisk, exposures: np.ndarray) -> np.ndarray:
        table = np.stack([self._subjects.cumulative_hazards(t, draws) for t in self._grid], -1)
        # Far in either tail a log probability is lost to rounding.
        logs = np.maximum.accumulate(np.log(np.fmin(table, 700).clip(1e-300)), axis=-1)
        return _inverted(np.log(self._grid), logs, at_risk.patterns(), at_risk.survived, exposures)


@compiled
def _divide_by_risk(
    exposures: np.ndarray,
    risk: np.ndarray,
    pending: np.ndarray,
    profiles: np.ndarray,
    arms: np.ndarray,
) -> None:
    """Divide each subject's exposure by its relative hazard, in place."""
    for m in range(len(exposures)):
        for i in range(pending.size):
            exposures[m, i] /= risk[m, np.uint64(pending[i])]
        future, treated = exposures[m, pending.size :], arms[m]
        if profiles.size == 1:
            control, other = risk[m, 2 * profiles[0, 0]], risk[m, 2 * profiles[0, 0] + 1]
            for i in range(future.size):
                future[i] /= other if treated[i] else control
        else:
            for i in range(future.size):
                future[i] /= risk[m, np.uint64(2 * profiles[m, i] + treated[i])]


@compiled
def _along(source: np.ndarray, destination: np.ndarray, value: float) -> float:
    """Interpolate a value linearly, and extrapolate it beyond either end."""
    k = 0
    while k < source.size - 2 and source[k + 1] < value:
        k += 1
    slope = (destination[k + 1] - destination[k]) / max(source[k + 1] - source[k], 1e-12)
    return destination[k] + (value - source[k]) * slope


@compiled
def _inverted(
    log_grid: np.ndarray,
    log_cumulative: np.ndarray,
    patterns: np.ndarray,
    survived: np.ndarray,
    exposures: np.ndarray,
) -> np.ndarray:
    """Return the times at which tabulated log cumulative hazards have gained the exposures."""
    for m in range(len(exposures)):
        for i in range(survived.size):
            table, total = log_cumulative[m, patterns[m, i]], exposures[m, i]
            if survived[i]:
                total += np.exp(_along(log_grid, table, np.log(survived[i])))
            exposures[m, i] = max(np.exp(_along(table, log_grid, np.log(total))), survived[i])
    return exposures
