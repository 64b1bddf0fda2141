"""Breslow's nonparametric baseline, as a predictive."""

from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.trial.hazards.baseline import Baseline, Hazard, Learned
from pymc_gpdesign.trial.hazards.covariate_patterns import CovariatePatterns


@dataclass(frozen=True, kw_only=True)
class Breslow(Hazard):
    """A predictive with Breslow's estimate of the baseline, recomputed at each posterior draw.

    The cumulative hazard is linear between events, and continues past the last at its mean rate.
    Before any event, the hazard is half an event over the follow-up so far.

    Parameters
    ----------
    linear_predictor : str, optional
        A Deterministic that holds each subject's log relative hazard. It is needed only when the
        loss is neither `cox_loss` nor an exponential likelihood.

    References
    ----------
    Breslow (1972), discussion of Cox, "Regression models and life-tables".

    Examples
    --------
    It is given to a Cox model's design, as ``Design(..., predictive=survival.Breslow())``.

    >>> gpd.survival.Breslow()
    Breslow(linear_predictor=None)
    """

    linear_predictor: str | None = None

    def _strata(self, subjects: CovariatePatterns) -> np.ndarray:
        return subjects.strata_of_loss(self.linear_predictor)

    def _learned(
        self, subjects: CovariatePatterns, rng: np.random.Generator
    ) -> tuple[Learned, np.ndarray]:
        risk = subjects.relative_hazards(self.linear_predictor)
        times, deaths = np.unique(subjects.time[subjects.event], return_counts=True)
        if not times.any():
            return without_events(subjects, risk), risk
        order = np.argsort(-subjects.time)
        at_risk = np.searchsorted(-subjects.time[order], -times, side="right")
        grid = np.concatenate([[0], times, 2 * times[-1:]])
        return _RiskSets(grid, risk, subjects.pattern[order], at_risk, deaths), risk


@dataclass(frozen=True)
class _RiskSets:
    """The risk sets at the event times, from which each draw's baseline is computed when needed.

    Most predictive loops end early, and never need the later draws.
    """

    grid: np.ndarray
    risk: np.ndarray
    patterns: np.ndarray
    at_risk: np.ndarray
    deaths: np.ndarray

    def event_times(self, draws: slice, survived: np.ndarray, exposures: np.ndarray) -> np.ndarray:
        cumulative = _cumulative(self.risk[draws], self.patterns, self.at_risk, self.deaths)
        return Baseline(self.grid, cumulative, np.ones(1)).event_times(
            slice(None), survived, exposures
        )


def without_events(subjects: CovariatePatterns, risk: np.ndarray) -> Baseline:
    """Return the constant hazard of half an event over the follow-up so far.

    An estimate of 0 would predict no event ever, and so stop every such trial for futility.
    """
    exposure = risk @ np.bincount(subjects.pattern, subjects.time, risk.shape[1])
    rates = np.divide(0.5, exposure, out=np.zeros(len(risk)), where=exposure > 0)
    return Baseline.from_rates(np.array([0.0, 1.0]), rates[:, None])


@compiled
def _cumulative(
    risk: np.ndarray, patterns: np.ndarray, at_risk: np.ndarray, deaths: np.ndarray
) -> np.ndarray:
    """Return Breslow's cumulative hazard for each draw, at 0, at each event time and beyond."""
    events = deaths.size
    cumulative = np.empty((len(risk), events + 2))
    running = np.zeros(patterns.size + 1)
    for m in range(len(risk)):
        total = 0.0
        for i in range(patterns.size):
            total += risk[m, np.uint64(patterns[i])]
            running[i + 1] = total
        total = cumulative[m, 0] = 0.0
        for k in range(events):
            total += deaths[k] / running[np.uint64(at_risk[k])]
            cumulative[m, k + 1] = total
        cumulative[m, events + 1] = 2 * total
    return cumulative
