"""Apply thresholds to the summaries of many trials, real, simulated or projected."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import logit

from pymc_gpdesign.trial.rules import Thresholds
from pymc_gpdesign.trial.sketch import order_statistic


class Evidence(Protocol):
    """Summaries at analysis `t` (from 0), one value per trial. NaN crosses no threshold."""

    @property
    def trials(self) -> int: ...

    def logit_pp(self, t: int, suffix: str = "") -> np.ndarray:
        """With the suffix "_complete": once those enrolled by then have been followed up."""

    def pp_margin(self, t: int, gamma: float, suffix: str = "") -> np.ndarray:
        """At least 0 where PP reaches gamma."""

    def margin(self, kind: str, t: int, gamma: float, level: float) -> np.ndarray:
        """At least 0 where the predictive probability "ip" or "fp" of gamma reaches `level`."""


@dataclass(frozen=True)
class Recorded:
    """Evidence from arrays over (trial, analysis), named as in a simulation's Dataset."""

    arrays: Mapping[str, np.ndarray]
    ranks: np.ndarray

    @property
    def trials(self) -> int:
        return len(self.arrays["logit_pp"])

    def logit_pp(self, t: int, suffix: str = "") -> np.ndarray:
        return self.arrays.get(f"logit_pp{suffix}", self.arrays["logit_pp"])[:, t]

    def pp_margin(self, t: int, gamma: float, suffix: str = "") -> np.ndarray:
        return self.logit_pp(t, suffix) - logit(gamma)

    def quantile(self, kind: str, t: int, level: float) -> np.ndarray:
        return order_statistic(self.arrays[f"{kind}_sketch"][:, t], self.ranks, level)

    def margin(self, kind: str, t: int, gamma: float, level: float) -> np.ndarray:
        return self.quantile(kind, t, level) - logit(gamma)


@dataclass(frozen=True)
class Outcomes:
    """Over (analysis, trial): what happens at that analysis to a trial that reaches it."""

    reached: np.ndarray
    stops: np.ndarray  # for success, or to test for it after follow-up
    success: np.ndarray
    futility: np.ndarray

    @property
    def last(self) -> np.ndarray:
        """For each trial, the analysis (from 0) at which it ends."""
        return self.reached[1:].sum(axis=0, dtype=np.uint16)


def decide(evidence: Evidence, thresholds: Thresholds) -> Outcomes:
    gamma, last = thresholds.success, len(thresholds.success) - 1
    running = np.ones(evidence.trials, bool)
    reached, stops, success, futility = np.zeros((4, last + 1, len(running)), bool)
    ip_gamma = thresholds.ip_gamma
    for t in range(last + 1):
        reached[t] = running
        xi, kappa = thresholds.interim_success[t], thresholds.futility[t]
        if t == last or not thresholds.interims_use_ip:
            stops[t] = success[t] = running & (evidence.pp_margin(t, gamma[t]) >= 0)
        elif not np.isnan(xi):
            stops[t] = success[t] = running & (evidence.margin("ip", t, ip_gamma[t], xi) >= 0)
            if thresholds.follows_up:
                success[t] &= evidence.pp_margin(t, ip_gamma[t], "_complete") >= 0
        if not np.isnan(kappa):
            futility[t] = evidence.margin("fp", t, gamma[last], kappa) < 0
        if not np.isnan(thresholds.posterior_futility[t]):
            futility[t] |= evidence.pp_margin(t, thresholds.posterior_futility[t]) < 0
        running = running & ~stops[t]
        futility[t] &= running
        running = running & ~futility[t]
    return Outcomes(reached, stops, success, futility)
